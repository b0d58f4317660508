-- Who may use what. A role also needs USAGE on the schema to reach any of it.

-- A function, so that `latentpre-db install` can run it again after a restore that lost the privileges.
CREATE FUNCTION latentpre.set_privileges() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM latentpre.close_off(oid) FROM pg_class WHERE relnamespace = 'latentpre'::regnamespace AND relkind IN ('r', 'v');
    GRANT EXECUTE ON ALL ROUTINES IN SCHEMA latentpre TO PUBLIC;
    GRANT SELECT ON latentpre.migrations, latentpre.policies, latentpre.known_outputs, latentpre.runs TO PUBLIC;
    GRANT SELECT ON latentpre.run_groups, latentpre.latest_run TO PUBLIC;
    GRANT USAGE ON SEQUENCE latentpre.run_log_id_seq TO PUBLIC;
    GRANT INSERT ON latentpre.readable_policies TO PUBLIC;
    GRANT SELECT, DELETE ON latentpre.my_policies TO PUBLIC;
    GRANT SELECT, UPDATE (source_schema, source_name, source) ON latentpre.movable_policies TO PUBLIC;
    GRANT SELECT, INSERT, DELETE, UPDATE (output_schema, output_name, output, source_schema, source_name, source)
    ON latentpre.my_outputs TO PUBLIC;
    GRANT SELECT, INSERT (command, version, source_schema, source_name, output_schema, output_name, ran_by_id)
    ON latentpre.my_new_runs TO PUBLIC;
    GRANT SELECT, UPDATE (finished_at, status, source, source_owner, source_owner_id, result, error)
    ON latentpre.my_open_runs TO PUBLIC;
END $$;

SELECT latentpre.set_privileges();
