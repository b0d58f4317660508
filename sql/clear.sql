-- Comes before each migration, and removes the catalog's routines and views. After the last one, rules/ and catalog/
-- make them again. Users' own views can stand on `runs` and `policies`, so those two are only emptied.

LOCK TABLE latentpre.stored_policies, latentpre.outputs, latentpre.run_log;

DO $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('CREATE OR REPLACE VIEW %s AS SELECT %s', attrelid::regclass, string_agg(
            format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
                   ' COLLATE ' || nullif(attcollation, 0)::regcollation, attname), ', ' ORDER BY attnum))
        FROM pg_attribute WHERE attrelid IN ('latentpre.runs'::regclass, 'latentpre.policies'::regclass) GROUP BY attrelid
    LOOP
        EXECUTE statement;
    END LOOP;
    FOR statement IN
        SELECT 'DROP VIEW ' || string_agg(oid::regclass::text, ', ') FROM pg_class
        WHERE relnamespace = 'latentpre'::regnamespace AND relkind = 'v' AND relname NOT IN ('runs', 'policies')
        HAVING count(*) > 0
        UNION ALL
        SELECT 'DROP ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
        WHERE pronamespace = 'latentpre'::regnamespace HAVING count(*) > 0
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
