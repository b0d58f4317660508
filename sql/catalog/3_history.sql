-- The run history.

-- A run's audit holds values of its source, so another role sees it only if it sees all of that. Whoever takes over a
-- dropped source's name does not.
CREATE OR REPLACE VIEW latentpre.runs WITH (security_barrier) AS
SELECT id, started_at, finished_at, ran_by, command, version, status,
       format('%I.%I', source_schema, source_name) AS source,
       CASE WHEN command NOT IN ('audit', 'evaluate') THEN format('%I.%I', output_schema, output_name) END AS output,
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
       CASE WHEN result ? 'settings' AND command NOT IN ('audit', 'evaluate')
            THEN coalesce(result #>> '{settings, method}', 'latent') END AS method,
       result -> 'model_gaps' AS model_gaps,
       result -> 'model_auc' AS model_auc,
       nullif(result -> 'only', '{}') AS only_rows,
       result ->> 'code' AS code,
       result -> 'notices' AS notices,
       nullif(result -> 'written', 'null') AS written,
       nullif(result -> 'distances', 'null') AS drift,
       result -> 'evaluation' AS evaluation,
       result ->> 'max_gap' AS max_gap
FROM latentpre.run_log AS log
WHERE latentpre.is_role(current_user, ran_by, ran_by_id) OR EXISTS (
    SELECT FROM latentpre.locate(source_schema, source_name, log.source) AS named
    WHERE CASE WHEN latentpre.id_of(named) = log.source
                 OR latentpre.is_role(latentpre.owner_of(named), source_owner, source_owner_id)
               THEN latentpre.sees_all(current_user, named) END);

-- For charts. A stage is `before` for the source, `after` for the output, and `new` for the rows that the run brought.
CREATE OR REPLACE VIEW latentpre.run_groups AS
SELECT id AS run, started_at, command, status, source, output, stage,
       (SELECT string_agg(format('%s = %s', name, coalesce(entry -> 'values' ->> (position::integer - 1), 'NULL')), ', ')
        FROM jsonb_array_elements_text(entry -> 'columns') WITH ORDINALITY AS c (name, position)) AS group_name,
       entry ->> 'outcome' AS outcome, entry -> 'reference' = 'true' AS reference,
       jsonb_path_query_first(entry, '$.rows ? (@.type() == "number")')::numeric AS rows,
       jsonb_path_query_first(entry, '$.rate ? (@.type() == "number")')::numeric AS rate,
       jsonb_path_query_first(entry, '$.odds_ratio ? (@.type() == "number")')::numeric AS odds_ratio,
       jsonb_path_query_first(entry, '$.low ? (@.type() == "number")')::numeric AS low,
       jsonb_path_query_first(entry, '$.high ? (@.type() == "number")')::numeric AS high,
       jsonb_path_query_first(entry, '$.impact_ratio ? (@.type() == "number")')::numeric AS impact_ratio,
       entry ->> 'verdict' AS verdict,
       jsonb_path_query_first(entry, '$.gap ? (@.type() == "number")')::numeric AS gap,
       jsonb_path_query_first(entry, '$.gap_percent ? (@.type() == "number")')::numeric AS gap_percent
FROM latentpre.runs, unnest('{before, after, new}'::text[]) AS stage,
     jsonb_path_query(audit -> stage, '$[*] ? (@.columns.type() == "array")') AS entry;

-- To add to.
CREATE VIEW latentpre.my_new_runs WITH (security_barrier) AS
SELECT id, command, version, source_schema, source_name, output_schema, output_name, ran_by_id
FROM latentpre.run_log WHERE ran_by_id = latentpre.role_id(current_user)
WITH CHECK OPTION;

-- To finish.
CREATE VIEW latentpre.my_open_runs WITH (security_barrier) AS
SELECT id, finished_at, status, source_schema, source_name, source, source_owner, source_owner_id, result, error
FROM latentpre.run_log WHERE status = 'unfinished' AND ran_by_id = latentpre.role_id(current_user);

CREATE VIEW latentpre.latest_run AS SELECT max(id) AS id FROM latentpre.run_log;

CREATE FUNCTION latentpre.start_run(command text, version text, source text[], output text[]) RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    -- Logical replication does not carry sequences, so on a former subscriber this one has to catch up first.
    SELECT count(nextval('latentpre.run_log_id_seq'))
    FROM latentpre.latest_run, pg_sequences, generate_series(coalesce(last_value, 0) + 1, id)
    WHERE (schemaname, sequencename) = ('latentpre', 'run_log_id_seq');
    INSERT INTO latentpre.my_new_runs (command, version, source_schema, source_name, output_schema, output_name, ran_by_id)
    VALUES (start_run.command, start_run.version, start_run.source[1], start_run.source[2], output[1], output[2],
            latentpre.role_id(current_user))
    RETURNING id
$$;

CREATE FUNCTION latentpre.finish_run(run bigint, result jsonb, error text, private boolean) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    UPDATE latentpre.my_open_runs
    SET finished_at = clock_timestamp(),
        status = CASE WHEN finish_run.error IS NULL THEN 'succeeded' ELSE 'failed' END,
        (source, source_owner, source_owner_id) = (
            SELECT latentpre.id_of(named), latentpre.owner_of(named), latentpre.role_id(latentpre.owner_of(named))
            FROM latentpre.find(source_schema, source_name) AS named WHERE NOT private),
        result = finish_run.result,
        error = finish_run.error
    WHERE id = run
$$;
