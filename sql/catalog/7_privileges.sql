-- Who may use what. A role also needs USAGE on the schema to reach any of it.

-- Takes away every privilege on a relation but its owner's. Default privileges may have opened it to others.
CREATE FUNCTION latentpre.close_off(relation regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    role text;
BEGIN
    FOR role IN
        SELECT DISTINCT CASE WHEN grantee = 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_class, aclexplode(relacl) WHERE oid = relation AND grantee <> relowner
    LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', relation, role);
    END LOOP;
END $$;

-- A function, so that `latentpre-db install` can run it again after a restore that lost the privileges.
CREATE FUNCTION latentpre.set_privileges() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM latentpre.close_off(latentpre.find('latentpre', name))
    FROM unnest('{migrations, stored_policies, outputs, run_log, policies, readable_policies, my_policies,
                  movable_policies, known_outputs, my_outputs, runs, my_open_runs, latest_run}'::text[]) AS name;
    GRANT EXECUTE ON ALL ROUTINES IN SCHEMA latentpre TO PUBLIC;
    GRANT SELECT ON latentpre.migrations, latentpre.policies, latentpre.outputs, latentpre.known_outputs, latentpre.runs
    TO PUBLIC;
    GRANT SELECT ON latentpre.latest_run TO PUBLIC;
    GRANT USAGE ON SEQUENCE latentpre.run_log_id_seq TO PUBLIC;
    GRANT INSERT ON latentpre.readable_policies TO PUBLIC;
    GRANT SELECT, DELETE ON latentpre.my_policies TO PUBLIC;
    GRANT SELECT, UPDATE (source_schema, source_name, source) ON latentpre.movable_policies TO PUBLIC;
    GRANT SELECT, INSERT, DELETE, UPDATE (output_schema, output_name, output, source_schema, source_name, source)
    ON latentpre.my_outputs TO PUBLIC;
    GRANT SELECT,
          INSERT (command, version, source_schema, source_name, output_schema, output_name),
          UPDATE (finished_at, status, source, source_owner, result, error)
    ON latentpre.my_open_runs TO PUBLIC;
END $$;

SELECT latentpre.set_privileges();
