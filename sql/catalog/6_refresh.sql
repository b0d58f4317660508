-- latentpre.refresh: the steps of commands/apply.py without its audits, which need Python.

CREATE FUNCTION latentpre.apply_model(output text[], allow_row_security boolean, wait double precision) RETURNS jsonb
LANGUAGE plpgsql SET lock_timeout = '10s' SET jit = off AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + make_interval(secs => wait);
    entry latentpre.my_outputs;
    source regclass;
    source_names text[];
    saved jsonb;
    plan jsonb;
    report jsonb;
    warnings text[];
    lost text;
    rows bigint;
BEGIN
    WHILE NOT latentpre.try_lock(output) LOOP
        IF clock_timestamp() >= deadline THEN
            PERFORM latentpre.refuse_to_wait(output, wait);
        END IF;
        PERFORM pg_sleep(0.2);
    END LOOP;
    -- Only now: the run that held the lock may have saved a new model.
    SELECT * INTO entry FROM latentpre.my_outputs WHERE model = (SELECT latentpre.entry_of(apply_model.output));
    source := entry.source_relation;
    source_names := ARRAY[entry.source_schema, entry.source_name];
    IF entry.relation IS NULL THEN
        PERFORM latentpre.refuse('%s has been dropped; make it again with latentpre-db', latentpre.full_name(output));
    ELSIF source IS NULL THEN
        PERFORM latentpre.refuse(
            'there is no table %I.%I, the source; make it again, or give latentpre-db apply its new name, with --replace',
            entry.source_schema, entry.source_name);
    END IF;
    saved := latentpre.saved_model(entry.models -> 0);

    PERFORM latentpre.check_source(source, allow_row_security);
    warnings := latentpre.check_model(source, saved);
    lost := latentpre.quoted(latentpre.without(latentpre.texts(saved #> '{draw, needs}'), latentpre.column_names(source)));
    IF lost IS NOT NULL THEN
        PERFORM latentpre.refuse(
            'the model has format 1, whose SQL needs the column %s; run latentpre-db apply once to renew it', lost);
    END IF;
    plan := latentpre.plan_output(source, output, NULL, saved, recorded => true, replace => false);
    report := latentpre.check_rows(source, saved, latentpre.counting_query(saved -> 'check', pg_catalog.format(
        'SELECT %s AS codes, 1 AS n FROM %s AS source WHERE %s AND %s', saved #>> '{draw, codes}', source,
        latentpre.selected(saved),
        coalesce(saved #>> '{draw, labelled}', quote_ident(saved #>> '{model, policy, label}') || ' IS NOT NULL'))));
    warnings := warnings || latentpre.texts(report -> 'warnings')
        || latentpre.publish_saved(source, source_names, plan, entry.model, entry.models -> 0, staged => NULL);
    -- The old name stays on record: the table may only have been moved aside, to make room for a new one.
    IF latentpre.names_of(source) <> source_names THEN
        warnings := warnings || pg_catalog.format(
            'the source %1$s is called %2$s now, and was read under that name; if that is for good, run latentpre-db '
            'apply --table %2$s --output %3$s once, or a new table called %1$s would become the source',
            latentpre.full_name(source_names), latentpre.name_of(source), latentpre.full_name(output));
    END IF;

    EXECUTE CASE WHEN plan ->> 'kind' = 'table' THEN pg_catalog.format('SELECT count(*) FROM ONLY %s', entry.relation)
                 ELSE pg_catalog.format('SELECT count(*) * %s FROM %s AS source WHERE %s',
                                        latentpre.copies(saved), source, latentpre.selected(saved)) END INTO rows;
    RETURN (saved #> '{model, summary}') || (report - 'distances') || pg_catalog.jsonb_build_object(
        'policy', saved #> '{model, policy}', 'settings', saved #> '{model, settings}',
        'only', (SELECT coalesce(jsonb_object_agg(c ->> 'column', c -> 'values'), '{}')
                 FROM jsonb_array_elements(saved #> '{model, only}') AS c),
        'rows', rows, 'warnings', warnings, 'model_run', entry.run);
END $$;

CREATE PROCEDURE latentpre.refresh(
    output regclass, allow_row_security boolean DEFAULT false, wait double precision DEFAULT 600
)
LANGUAGE plpgsql AS $$
DECLARE
    names text[] := latentpre.names_of(output);
    entry latentpre.my_outputs;
    run bigint;
    result jsonb;
    warning text;
    stack text;
    failure text;
    detail text;
    state text;
BEGIN
    SELECT * INTO entry FROM latentpre.my_outputs AS o
    WHERE model = (SELECT latentpre.entry_of(names)) AND relation = refresh.output;
    IF NOT FOUND THEN
        PERFORM latentpre.refuse(
            '%s is not an output with a model of %I; latentpre-db outputs lists those. Give it one with latentpre-db '
            'repair, or with apply --model, as the same role',
            output::text, current_user::text);
    END IF;
    run := latentpre.start_run(
        'refresh', 'catalog ' || latentpre.catalog_version()::text,
        coalesce(latentpre.names_of(entry.source_relation), ARRAY[entry.source_schema, entry.source_name]), names);
    BEGIN
        result := latentpre.apply_model(names, allow_row_security, wait);
    EXCEPTION WHEN OTHERS OR query_canceled THEN
        GET STACKED DIAGNOSTICS failure = MESSAGE_TEXT, detail = PG_EXCEPTION_DETAIL, state = RETURNED_SQLSTATE;
        failure := failure || coalesce(E'\n  ' || nullif(detail, ''), '');
    END;
    PERFORM latentpre.finish_run(run, result, failure, allow_row_security);
    IF failure IS NOT NULL THEN
        -- Only a CALL that is a transaction of its own may commit, which keeps the failure in the history.
        GET DIAGNOSTICS stack = PG_CONTEXT;
        IF transaction_timestamp() = statement_timestamp() AND strpos(stack, E'\n') = 0
           AND current_query() ~* '^\s*call\s[^;]*;?\s*$' THEN
            COMMIT;
        END IF;
        IF failure ~ ' --[a-z]' THEN
            RAISE USING MESSAGE = failure, ERRCODE = state, HINT = 'The flags are those of the command latentpre-db.';
        END IF;
        RAISE USING MESSAGE = failure, ERRCODE = state;
    END IF;
    FOREACH warning IN ARRAY latentpre.texts(result -> 'warnings') LOOP
        RAISE WARNING '%', warning;
    END LOOP;
END $$;
