-- The catalog's schemas and tables. rules/ and then catalog/ follow, each in the order of its files.
--
-- Everything runs with the caller's rights: nothing is SECURITY DEFINER. Roles reach these tables only through views,
-- which decide what each may see. Row-level security would do that too, but it makes pg_dump fail.
--
-- No column is a regclass: it is dumped as a name, and one table left out of a dump would fail the restore of all rows.
-- Columns are only ever added, with a default, because a dump of an older extension is restored into the newest.

CREATE SCHEMA latentpre;
COMMENT ON SCHEMA latentpre IS 'latentpre-db: policies, outputs and run history';

-- Apart from the catalog, so that a role that may save models cannot put a function next to the catalog's.
CREATE SCHEMA latentpre_models;
COMMENT ON SCHEMA latentpre_models IS 'latentpre-db: saved models, each readable by its owner alone';

CREATE TABLE latentpre.migrations (
    version integer PRIMARY KEY,
    name text NOT NULL,
    applied_at timestamptz NOT NULL DEFAULT now(),
    applied_by text NOT NULL DEFAULT current_user
);

CREATE TABLE latentpre.stored_policies (
    source_schema text NOT NULL,
    source_name text NOT NULL,
    policy jsonb NOT NULL CHECK (jsonb_typeof(policy) = 'object' AND octet_length(policy::text) <= 1000000),
    set_by text NOT NULL DEFAULT current_user,
    set_at timestamptz NOT NULL DEFAULT now(),
    source text,  -- see latentpre.id_of
    set_by_id text,  -- see latentpre.is_role
    PRIMARY KEY (source_schema, source_name)
);

-- A row speaks for the role that owns the table in which its model is.
CREATE TABLE latentpre.outputs (
    model text PRIMARY KEY,
    output text NOT NULL,  -- see latentpre.id_of
    output_schema text NOT NULL,
    output_name text NOT NULL,
    source_schema text NOT NULL,
    source_name text NOT NULL,
    source text,  -- see latentpre.id_of
    home text,  -- the table in latentpre_models that holds the model. NULL for format 1, where each is a table
    run bigint,  -- the run that saved the model
    earlier jsonb NOT NULL DEFAULT '[]',  -- the model, home and run of each other model that is kept, latest first
    kind text,
    comment text,  -- the output's, by which it is known again after a restore
    definition text,  -- a hash of a view's, to tell when it has to be written again
    method text NOT NULL DEFAULT 'latent',  -- this and the next are the model's, for the roles that cannot read it
    weight_column text,
    written jsonb,  -- see rules/6_planning.sql. NULL until the output's first run under catalog 3
    bounds jsonb NOT NULL DEFAULT '{}',  -- this and the next can name a group, so only the output's owner sees them
    nights jsonb NOT NULL DEFAULT '[]'  -- see latentpre.watch_nights
);

-- A row is written when a run starts and completed once. A run that was killed stays 'unfinished'.
CREATE TABLE latentpre.run_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    command text NOT NULL,
    version text NOT NULL,
    ran_by text NOT NULL DEFAULT current_user,
    started_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz,
    status text NOT NULL DEFAULT 'unfinished' CHECK (status IN ('unfinished', 'succeeded', 'failed')),
    source_schema text NOT NULL,
    source_name text NOT NULL,
    output_schema text NOT NULL,
    output_name text NOT NULL,
    -- This and source stay NULL when the run saw only some of the source's rows. Then no other role sees the run.
    source_owner text,
    result jsonb CHECK (jsonb_typeof(result) = 'object'),
    error text,
    source text,  -- see latentpre.id_of
    ran_by_id text,  -- see latentpre.is_role
    source_owner_id text
);
