-- Catalog 3: what an output keeps from run to run, and roles by their ids.

ALTER TABLE latentpre.stored_policies ADD set_by_id text;
ALTER TABLE latentpre.outputs ADD written jsonb, ADD bounds jsonb NOT NULL DEFAULT '{}',
    ADD nights jsonb NOT NULL DEFAULT '[]';
ALTER TABLE latentpre.run_log ADD ran_by_id text, ADD source_owner_id text;

-- A role that has been dropped gets an id that no role will have.
DO $$
DECLARE
    here text := (SELECT concat_ws('/', system_identifier, d.oid, n.oid)
                  FROM pg_control_system(), pg_database d, pg_namespace n
                  WHERE datname = current_database() AND nspname = 'latentpre') || ':';
    ids jsonb := (SELECT jsonb_object_agg(rolname, oid) FROM pg_roles);
BEGIN
    UPDATE latentpre.stored_policies SET set_by_id = here || coalesce(ids ->> set_by, '0');
    UPDATE latentpre.run_log
    SET ran_by_id = here || coalesce(ids ->> ran_by, '0'),
        source_owner_id = CASE WHEN source_owner IS NOT NULL THEN here || coalesce(ids ->> source_owner, '0') END;
END $$;

-- The paper's preset was known by these three settings.
UPDATE latentpre.stored_policies SET policy = policy || '{"as_printed": true}'
WHERE policy @> '{"min_stratum": 1, "proxy_correction": false, "random_start": true}';
