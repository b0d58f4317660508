-- Comes before each migration, and removes the catalog's routines and views. After the last one, rules/ and catalog/
-- make them again. Users' own views can stand on the documented ones, so those are only emptied.

LOCK TABLE latentpre.stored_policies, latentpre.outputs, latentpre.run_log;

DO $$
DECLARE
    documented CONSTANT name[] := '{runs, run_groups, policies}';
    statement text;
BEGIN
    FOR statement IN
        SELECT format('CREATE OR REPLACE VIEW %s AS SELECT %s', attrelid::regclass, string_agg(
            format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
                   ' COLLATE ' || nullif(attcollation, 0)::regcollation, attname), ', ' ORDER BY attnum))
        FROM pg_attribute JOIN pg_class ON oid = attrelid
        WHERE relnamespace = 'latentpre'::regnamespace AND relname = ANY (documented) GROUP BY attrelid
    LOOP
        EXECUTE statement;
    END LOOP;
    FOR statement IN
        SELECT 'DROP VIEW ' || string_agg(oid::regclass::text, ', ') FROM pg_class
        WHERE relnamespace = 'latentpre'::regnamespace AND relkind = 'v' AND relname <> ALL (documented)
        HAVING count(*) > 0
        UNION ALL
        SELECT 'DROP ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
        WHERE pronamespace = 'latentpre'::regnamespace HAVING count(*) > 0
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
