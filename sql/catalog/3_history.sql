-- The run history.

-- A run's audit holds values of its source. Whoever takes over a dropped source's name must not get to read them.
CREATE FUNCTION latentpre.may_see_run(ran_by text, named regclass, source text, source_owner text) RETURNS boolean
LANGUAGE sql STABLE
RETURN ran_by = current_user::text
    OR coalesce(latentpre.may_read(named) AND NOT row_security_active(named::oid)
                AND (latentpre.owner_of(named) = source_owner OR latentpre.id_of(named) = source), false);

CREATE VIEW latentpre.runs WITH (security_barrier) AS
SELECT id, started_at, finished_at, ran_by, command, version, status,
       format('%I.%I', source_schema, source_name) AS source,
       format('%I.%I', output_schema, output_name) AS output,
       result -> 'policy' AS policy,
       result -> 'settings' AS settings,
       jsonb_path_query_first(result, '$.settings.seed ? (@.type() == "number")')::numeric AS seed,
       jsonb_path_query_first(result, '$.rows ? (@.type() == "number")')::numeric AS rows,
       result -> 'blocks' AS blocks,
       jsonb_path_query_first(result, '$.latent_states ? (@.type() == "number")')::numeric AS latent_states,
       jsonb_path_query_first(result, '$.iterations ? (@.type() == "number")')::numeric AS iterations,
       result -> 'converged' = 'true' AS converged,
       result -> 'changed' AS changed,
       result -> 'audit' AS audit,
       result -> 'warnings' AS warnings,
       error,
       jsonb_path_query_first(result, '$.max_odds_ratio ? (@.type() == "number")')::numeric AS max_odds_ratio,
       jsonb_path_query_first(result, '$.max_drift ? (@.type() == "number")')::numeric AS max_drift,
       result ->> 'verdict' AS verdict,
       jsonb_path_query_first(result, '$.model_run ? (@.type() == "number")')::numeric AS model_run,
       jsonb_path_query_first(result, '$.min_impact_ratio ? (@.type() == "number")')::numeric AS min_impact_ratio,
       coalesce(result -> 'strict' = 'true', false) AS strict,
       result -> 'segments' AS segments,
       result ->> 'favourable' AS favourable,
       CASE WHEN result ? 'settings' THEN coalesce(result #>> '{settings, method}', 'latent') END AS method,
       result -> 'model_gaps' AS model_gaps,
       result -> 'model_auc' AS model_auc,
       nullif(result -> 'only', '{}') AS only_rows
FROM latentpre.run_log AS log
WHERE ran_by = current_user
   OR latentpre.may_see_run(ran_by, latentpre.locate(source_schema, source_name, log.source), log.source, source_owner);

-- To write to.
CREATE VIEW latentpre.my_open_runs WITH (security_barrier) AS
SELECT id, command, version, finished_at, status, source_schema, source_name, output_schema, output_name,
       source, source_owner, result, error
FROM latentpre.run_log WHERE ran_by = current_user AND status = 'unfinished';

CREATE VIEW latentpre.latest_run AS SELECT max(id) AS id FROM latentpre.run_log;

CREATE FUNCTION latentpre.start_run(command text, version text, source text[], output text[]) RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    -- Logical replication does not carry sequences, so on a former subscriber this one has to catch up first.
    SELECT count(nextval('latentpre.run_log_id_seq'))
    FROM latentpre.latest_run, pg_sequences, generate_series(coalesce(last_value, 0) + 1, id)
    WHERE (schemaname, sequencename) = ('latentpre', 'run_log_id_seq');
    INSERT INTO latentpre.my_open_runs (command, version, source_schema, source_name, output_schema, output_name)
    VALUES (start_run.command, start_run.version, start_run.source[1], start_run.source[2], output[1], output[2])
    RETURNING id
$$;

CREATE FUNCTION latentpre.finish_run(run bigint, result jsonb, error text, private boolean) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    UPDATE latentpre.my_open_runs
    SET finished_at = clock_timestamp(),
        status = CASE WHEN finish_run.error IS NULL THEN 'succeeded' ELSE 'failed' END,
        source = CASE WHEN NOT private THEN latentpre.id_of(latentpre.find(source_schema, source_name)) END,
        source_owner = CASE WHEN NOT private THEN latentpre.owner_of(latentpre.find(source_schema, source_name)) END,
        result = finish_run.result,
        error = finish_run.error
    WHERE id = run
$$;
