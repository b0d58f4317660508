-- Whether an output may be written, and how.
--
-- `written` is what an output's last run recorded, to tell its own work from a user's: the `columns` and the `key` that
-- it gave the output, the roles that have it `by_default` privileges, and the columns that it `left_out`.

-- Whether a relation holds rows of the source: it is the source, is read by it, is part of it, or has it as a part.
CREATE FUNCTION latentpre.holds_rows_of(relation regclass, source regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE links (reader, part) AS (
        SELECT ev_class, refobjid FROM pg_rewrite r
        JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass
        UNION SELECT inhparent, inhrelid FROM pg_inherits
    ), below (found) AS (
        SELECT source::oid UNION SELECT part FROM below JOIN links ON reader = found
    ), above (found) AS (
        SELECT found FROM below UNION SELECT inhparent FROM above JOIN pg_inherits ON inhrelid = found
    )
    SELECT relation::oid IN (SELECT found FROM above)
$$;

CREATE FUNCTION latentpre.check_may_create(schema_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT has_schema_privilege(schema_name, 'CREATE') THEN
        RAISE insufficient_privilege USING MESSAGE = format(
            '%1$I may not create anything in the schema %2$I; name a schema where it may, or ask for: '
            'GRANT CREATE ON SCHEMA %2$I TO %1$I', current_user, schema_name);
    END IF;
END $$;

-- Returns an output's primary key: the source's own if that still identifies a row, else the model's key.
CREATE FUNCTION latentpre.output_key(source regclass, saved jsonb) RETURNS text[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key text[] := latentpre.primary_key(source);
BEGIN
    IF key = '{}' OR latentpre.has_children(source) OR key && latentpre.changing_columns(source, saved) THEN
        key := latentpre.texts(saved #> '{model, key}');
    END IF;
    IF key = '{}' OR saved #>> '{draw, shard_key}' <> ALL (key) THEN
        RETURN '{}';
    END IF;
    RETURN array_remove(key || latentpre.copy_column(source, latentpre.copies(saved)), NULL);
END $$;

-- What a run has to take for its own in an output of which it has no record.
CREATE FUNCTION latentpre.presumed_written(output regclass, source regclass) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT jsonb_build_object(
        'columns', ARRAY(SELECT name FROM latentpre.columns_of(output)
                         WHERE name = ANY (latentpre.column_names(source))
                            OR name ~ '^(copy|weight)_*$' AND NOT has_default),
        'key', latentpre.primary_key(output),
        'by_default', ARRAY(SELECT DISTINCT latentpre.role_name(grantee)
                            FROM pg_class c, pg_default_acl, aclexplode(defaclacl)
                            WHERE c.oid = output AND (defaclrole, defaclobjtype) = (relowner, 'r')
                              AND defaclnamespace IN (0, relnamespace)))
$$;

-- Refuses to drop a relation while users have hung anything on it. `key` is a primary key that may go with it, and
-- `columns` are those that may, if not all. Its grants and comments can be given to its successor.
CREATE FUNCTION latentpre.check_may_drop(relation regclass, key text[], columns text[] DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    things text[] := ARRAY(
        SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
        LEFT JOIN pg_constraint k ON classid = 'pg_constraint'::regclass AND k.oid = objid
        LEFT JOIN pg_trigger t ON classid = 'pg_trigger'::regclass AND t.oid = objid
        WHERE refclassid = 'pg_class'::regclass AND refobjid = relation AND deptype = 'a' AND tgisinternal IS NOT TRUE
          AND (contype = 'n' OR contype = 'p' AND key = latentpre.primary_key(relation)) IS NOT TRUE
        UNION SELECT 'its row-level security' FROM pg_class WHERE oid = relation AND relrowsecurity
        UNION SELECT 'its options ' || array_to_string(reloptions, ', ') FROM pg_class
              WHERE oid = relation AND reloptions <> '{}'
        UNION SELECT 'its place under ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = relation
        UNION SELECT format('column "%s"', name) FROM latentpre.columns_of(relation) WHERE name <> ALL (columns)
        ORDER BY 1);
BEGIN
    IF things <> '{}' THEN
        PERFORM latentpre.refuse('would_destroy',
            E'%s would have to be made anew, and these would be lost\n  %s\n'
            '  write to another name, or remove them or the %s yourself',
            relation::text, array_to_string(things, E'\n  '), latentpre.kind_of(relation));
    END IF;
END $$;

-- Returns why an output of ours cannot be given these columns as it is, or NULL.
CREATE FUNCTION latentpre.obstacle(output regclass, kind text, source regclass, saved jsonb) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(
        CASE WHEN latentpre.kind_of(output) <> kind
             THEN format('it is a %s, not a %s', latentpre.kind_of(output), kind) END,
        -- Changing a column's type rewrites the table, and a reader with an older snapshot would find it empty.
        'the type of ' || latentpre.quoted(array_agg(name ORDER BY wanted.number) FILTER (WHERE wanted.type <> present.type))
            || ' has changed',
        'a view cannot change the collation of ' || latentpre.quoted(
            array_agg(name ORDER BY name) FILTER (WHERE kind = 'view' AND wanted.collated <> present.collated)),
        'a view cannot lose the column ' || latentpre.quoted(
            array_agg(name ORDER BY name) FILTER (WHERE kind = 'view' AND wanted.type IS NULL)))
    FROM latentpre.output_columns(source, saved) AS wanted FULL JOIN latentpre.columns_of(output) AS present USING (name)
$$;

-- Refuses a name that this run may not write. Returns whether it is that of our output of this source.
-- `recorded` says whether the catalog has it as such, and is NULL if it has no entry.
CREATE FUNCTION latentpre.check_name(source regclass, output text[], recorded boolean, replace boolean) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := latentpre.full_name(output);
    existing regclass := latentpre.find(output[1], output[2]);
    ours boolean := existing IS NOT NULL AND coalesce(
        recorded, obj_description(existing, 'pg_class') = latentpre.mark(latentpre.name_of(source)), false);
BEGIN
    IF output[1] IN ('latentpre', 'latentpre_models') THEN
        PERFORM latentpre.refuse('bad_argument', 'the schema %s is the catalog''s; give another --output', output[1]);
    ELSIF latentpre.owner_of(existing) = current_user AND latentpre.kind_of(existing) IN ('table', 'view') THEN
        -- What is found from here on must still be true at the end of the run. Neither lock holds up a reader.
        EXECUTE format('LOCK TABLE ONLY %s IN %s MODE', name,
                       CASE latentpre.kind_of(existing) WHEN 'table' THEN 'ROW EXCLUSIVE' ELSE 'ACCESS SHARE' END);
    END IF;

    IF latentpre.holds_rows_of(existing, source) THEN
        PERFORM latentpre.refuse('name_taken',
            '%s holds the source''s own rows, which are only ever read; give another --output', name);
    ELSIF latentpre.owner_of(existing) <> current_user THEN
        -- Even a superuser does not write it: its triggers would run with those rights.
        PERFORM latentpre.refuse('no_privilege',
            '%s belongs to %s; connect as that role, or give another --output', name, latentpre.owner_of(existing));
    ELSIF existing IS NOT NULL AND latentpre.kind_of(existing) IS NULL THEN
        PERFORM latentpre.refuse('name_taken', '%s is not a table or a view; give another --output', name);
    ELSIF existing IS NOT NULL AND NOT ours AND NOT replace THEN
        PERFORM latentpre.refuse('name_taken',
            '%s exists, and is not an output that latentpre-db made from %s; give another --output, or --replace to drop it',
            name, latentpre.name_of(source));
    END IF;
    RETURN ours;
END $$;

-- Refuses a source of which there can be no output of this kind.
CREATE FUNCTION latentpre.check_kind(source regclass, kind text, saved jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := latentpre.name_of(source);
    columns text[] := latentpre.column_names(source);
    -- A view may have these names, but the table in which its role columns are staged may not.
    reserved text[] := latentpre.among('{tableoid, xmin, cmin, xmax, cmax, ctid}', CASE kind
        WHEN 'table' THEN columns ELSE latentpre.role_columns(saved) || latentpre.texts(saved #> '{model, key}') END);
    invoker text := (SELECT min(part::regclass::text) FROM latentpre.parts_of(source)
                     WHERE latentpre.is_invoker_view(part));
BEGIN
    IF kind NOT IN ('table', 'view') THEN
        PERFORM latentpre.refuse('bad_argument', 'an output cannot be a %L; give table or view', kind);
    ELSIF cardinality(columns) > 1000 THEN
        PERFORM latentpre.refuse('over_limit',
            '%s has %s columns, and the limit is 1,000; use a view of the columns that training needs',
            name, to_char(cardinality(columns), 'FM9,999'));
    ELSIF reserved <> '{}' THEN
        PERFORM latentpre.refuse('reserved_name',
            '%s has a column %s, and PostgreSQL allows no table that name; rename it there',
            name, latentpre.quoted(reserved));
    ELSIF kind = 'view' AND saved #> '{model, key}' = '[]' THEN
        PERFORM latentpre.refuse('bad_key', 'a view needs a key, and %s; give --key, or write a table', format(
            CASE WHEN latentpre.primary_key(source) = '{}' THEN '%s has no primary key'
                 ELSE 'the primary key of %s has a type that cannot serve as one, or is newer than the fit' END, name));
    ELSIF kind = 'view' AND invoker IS NOT NULL THEN
        PERFORM latentpre.refuse('invoker_view',
            '%s is a security_invoker view, so each reader of a view over it would need rights to its tables, and could '
            'get only some of the rows; write a table, with --as table', invoker);
    END IF;
END $$;

-- Decides how to write an output. With no kind given, a view stays a view and all else is a table.
-- Of the model, it needs only what is known before a fit: the policy, the key, the copies and the weight column.
-- In the result, in_place means that the relation stays, with all that users have hung on it.
CREATE FUNCTION latentpre.plan_output(
    source regclass, output text[], kind text, saved jsonb, recorded boolean, written jsonb, keep text[], replace boolean
) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.full_name(output);
    ours boolean := latentpre.check_name(source, output, recorded, replace);
    existing regclass := latentpre.find(output[1], output[2]);
    obstacle text := NULL;
    in_place boolean;
    left_out jsonb;
    columns text[];
    theirs text[];
BEGIN
    kind := coalesce(kind, CASE WHEN ours AND latentpre.kind_of(existing) = 'view' THEN 'view' ELSE 'table' END);
    PERFORM latentpre.check_kind(source, kind, saved);
    IF ours THEN
        obstacle := latentpre.obstacle(existing, kind, source, saved);
        written := coalesce(written, latentpre.presumed_written(existing, source)
                                     || CASE WHEN recorded THEN '{}' ELSE '{"by_default": []}' END::jsonb);
        theirs := latentpre.without(latentpre.column_names(existing), latentpre.texts(written -> 'columns'));
    ELSE
        written := '{}';
    END IF;
    in_place := ours AND (obstacle IS NULL OR (kind, latentpre.kind_of(existing)) = ('table', 'table'));

    IF obstacle IS NOT NULL AND NOT replace THEN
        PERFORM latentpre.refuse('needs_replace', '%s cannot be refreshed, because %s; give --replace to build it anew',
            name, obstacle);
    ELSIF NOT in_place THEN
        PERFORM latentpre.check_may_create(output[1]);
        PERFORM latentpre.check_may_drop(
            existing,
            CASE WHEN ours THEN latentpre.texts(written -> 'key')
                 WHEN latentpre.is_marked(existing) THEN latentpre.primary_key(existing)
                 ELSE latentpre.output_key(source, saved) END,
            CASE WHEN ours AND latentpre.kind_of(existing) = 'table' THEN latentpre.texts(written -> 'columns') END);
    ELSIF row_security_active(existing::oid) OR EXISTS (SELECT FROM pg_constraint WHERE confrelid = existing::oid) THEN
        PERFORM latentpre.refuse('would_destroy',
            '%s cannot be refreshed, because a foreign key refers to its rows, or row-level security is forced on it; '
            'remove that, or give another --output', name);
    END IF;

    left_out := latentpre.left_out(source, saved, CASE WHEN ours THEN existing END, written -> 'left_out', keep);
    columns := latentpre.without(latentpre.output_names(source, saved), ARRAY(SELECT jsonb_object_keys(left_out)));
    IF in_place AND kind = 'table' AND theirs && columns THEN
        PERFORM latentpre.refuse('would_destroy',
            'the column %s was added to %s, and the run would write one of that name; rename yours',
            latentpre.quoted(latentpre.among(theirs, columns)), name);
    ELSIF in_place AND recorded IS NULL AND EXISTS (
        SELECT FROM latentpre.columns_of(existing) AS c WHERE c.name = ANY (theirs) AND NOT has_default) THEN
        PERFORM latentpre.refuse('would_destroy',
            '%s has the column %s and its source has not, and without the catalog a run cannot tell whose it is; '
            'drop it, or give it a default if it is yours', name, latentpre.quoted(theirs));
    END IF;
    RETURN pg_catalog.jsonb_build_object(
        'output', output, 'kind', kind, 'existing', existing::oid::int8, 'ours', ours, 'in_place', in_place,
        'recorded', recorded,
        'columns', columns, 'left_out', left_out, 'written', written);
END $$;
