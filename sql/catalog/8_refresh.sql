-- latentpre.refresh: the steps of commands/apply.py with the model's watch in place of the audits, which need Python.

CREATE FUNCTION latentpre.apply_model(output text[], allow_row_security boolean, wait double precision, no_bound boolean)
RETURNS jsonb
LANGUAGE plpgsql SET lock_timeout = '10s' SET jit = off SET work_mem = '64MB' AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + make_interval(secs => wait);
    entry latentpre.my_outputs;
    source regclass;
    source_names text[];
    saved jsonb;
    plan jsonb;
    report jsonb;
    notices jsonb;
    done jsonb;
    bounds jsonb;
    bound float8;
    sums jsonb;
    groups jsonb;
    rows bigint;
    fault jsonb;
    estimated text[];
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
        PERFORM latentpre.refuse('no_such_table', '%s has been dropped; make it again with latentpre-db',
            latentpre.full_name(output));
    ELSIF source IS NULL THEN
        PERFORM latentpre.refuse('no_such_table',
            'there is no table %I.%I, the source; make it again, or give latentpre-db apply its new name, with --replace',
            entry.source_schema, entry.source_name);
    END IF;
    bounds := CASE WHEN no_bound THEN '{}' ELSE entry.bounds END;
    saved := latentpre.with_gap_bound(latentpre.for_parallel_workers(latentpre.usable_model(entry.models -> 0)), bounds);
    bound := coalesce((bounds -> 'max_odds_ratio')::float8, CASE
        WHEN NOT no_bound AND NOT saved #> '{model, settings}' @> '{"as_printed": true, "method": "latent"}' THEN 1.25 END);

    PERFORM latentpre.check_source(source, allow_row_security);
    notices := latentpre.check_model(source, saved);
    FOR fault IN SELECT jsonb_array_elements(saved #> '{draw, faults}') LOOP
        EXECUTE pg_catalog.format('SELECT count(*) FROM %s AS source WHERE %s AND %s',
                                  source, latentpre.selected(saved), fault ->> 'condition') INTO rows;
        IF rows > 0 THEN
            PERFORM latentpre.refuse('bad_probabilities', 'in %s of the rows of %s, %s',
                rows::text, latentpre.name_of(source), fault ->> 'message');
        END IF;
    END LOOP;
    plan := latentpre.plan_output(
        source, output, NULL, saved, true, entry.written, latentpre.kept_columns(source, saved), replace => false);
    report := latentpre.check_rows(source, saved, latentpre.counting_query(saved -> 'check', pg_catalog.format(
        'SELECT %s AS codes, 1 AS n FROM %s AS source WHERE %s AND %s',
        saved #>> '{draw, codes}', source, latentpre.selected(saved), saved #>> '{draw, labelled}')), bounds);
    IF report -> 'failure' <> 'null' THEN
        RAISE check_violation USING MESSAGE = report #>> '{failure, message}', CONSTRAINT = report #>> '{failure, code}',
            DATATYPE = report ->> 'distances';
    END IF;
    done := latentpre.publish_saved(source, source_names, plan, entry.model, entry.models -> 0, NULL, bounds, bound);
    notices := notices || (report -> 'notices') || (done -> 'notices');
    IF saved ? 'watch' THEN
        EXECUTE latentpre.summing_query(saved -> 'watch', 'ONLY ' || entry.relation::text) INTO sums;
        groups := latentpre.hold_to_bound(saved -> 'watch', sums, bound, 'after', 'in the output as a whole');
        PERFORM latentpre.hold_to_impact(saved -> 'watch', groups, (bounds -> 'min_impact_ratio')::float8);
    ELSIF latentpre.needs_known_groups(saved) AND bound IS NOT NULL THEN
        notices := notices || latentpre.notice('not_checked',
            'this model has nothing yet by which SQL could hold its rows to a bound; run latentpre-db apply once');
    END IF;
    estimated := latentpre.traits(saved #> '{model, policy, sensitive_probabilities}');
    IF estimated <> '{}' AND bounds ?| '{max_odds_ratio, min_impact_ratio, max_gap}' THEN
        notices := notices || latentpre.notice('not_checked', pg_catalog.format(
            'SQL cannot hold %s to the bounds, since it has only probabilities; latentpre-db apply can',
            latentpre.quoted(estimated)), estimated);
    END IF;
    -- The old name stays on record: the table may only have been moved aside, to make room for a new one.
    IF latentpre.names_of(source) <> source_names THEN
        notices := notices || latentpre.notice('source_renamed', pg_catalog.format(
            'the source %1$s is called %2$s now, and was read under that name; if that is for good, run latentpre-db '
            'apply --table %2$s --output %3$s once, or a new table called %1$s would become the source',
            latentpre.full_name(source_names), latentpre.name_of(source), latentpre.full_name(output)));
    END IF;

    EXECUTE CASE WHEN plan ->> 'kind' = 'table' THEN pg_catalog.format('SELECT count(*) FROM ONLY %s', entry.relation)
                 ELSE pg_catalog.format('SELECT count(*) * %s FROM %s AS source WHERE %s',
                                        latentpre.copies(saved), source, latentpre.selected(saved)) END INTO rows;
    RETURN (saved #> '{model, summary}') || (report - 'failure') || (bounds - 'reference' - 'strict')
        || pg_catalog.jsonb_build_object(
        'policy', saved #> '{model, policy}', 'settings', saved #> '{model, settings}',
        'only', (SELECT coalesce(jsonb_object_agg(c ->> 'column', c -> 'values'), '{}')
                 FROM jsonb_array_elements(saved #> '{model, only}') AS c),
        'rows', rows, 'written', done -> 'written', 'model_run', entry.run,
        'audit', pg_catalog.jsonb_build_object('after', groups, 'new', done -> 'new'),
        'verdict', CASE WHEN bounds - 'reference' <> '{}' AND groups IS NOT NULL AND estimated = '{}' THEN 'pass' END,
        'notices', notices, 'warnings', jsonb_path_query_array(notices, '$[*].message'));
END $$;

CREATE PROCEDURE latentpre.refresh(
    output regclass, allow_row_security boolean DEFAULT false, wait double precision DEFAULT 600,
    no_bound boolean DEFAULT false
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
    code text;
    about_table text;
    groups text;
    distances text;
BEGIN
    SELECT * INTO entry FROM latentpre.my_outputs AS o
    WHERE model = (SELECT latentpre.entry_of(names)) AND relation = refresh.output;
    IF NOT FOUND THEN
        PERFORM latentpre.refuse('no_model',
            '%s is not an output with a model of %I; latentpre-db outputs lists those. Give it one with latentpre-db '
            'repair, or with apply --model, as the same role',
            output::text, current_user::text);
    END IF;
    run := latentpre.start_run(
        'refresh', 'catalog ' || latentpre.catalog_version()::text,
        coalesce(latentpre.names_of(entry.source_relation), ARRAY[entry.source_schema, entry.source_name]), names);
    BEGIN
        result := latentpre.apply_model(names, allow_row_security, wait, no_bound);
    EXCEPTION WHEN OTHERS OR query_canceled THEN
        GET STACKED DIAGNOSTICS failure = MESSAGE_TEXT, detail = PG_EXCEPTION_DETAIL, state = RETURNED_SQLSTATE,
            code = CONSTRAINT_NAME, about_table = TABLE_NAME, groups = COLUMN_NAME, distances = PG_DATATYPE_NAME;
        code := CASE WHEN state IN ('22023', '23514') AND code <> '' AND about_table = '' THEN code
                     WHEN state = '42501' THEN 'no_privilege' WHEN state IN ('55P03', '40001') THEN 'busy'
                     WHEN state = '57014' THEN 'timed_out' WHEN state = '2BP01' THEN 'would_destroy'
                     ELSE 'server_error' END;
        result := pg_catalog.jsonb_build_object('code', code);
        -- A missed bound brings its figures, in fields of the error that it has no other use for.
        IF state = '23514' AND code <> 'server_error' THEN
            result := result || (entry.bounds - 'reference' - 'strict') || pg_catalog.jsonb_build_object(
                'verdict', 'fail', 'audit', nullif(groups, '')::jsonb, 'distances', nullif(distances, '')::jsonb);
        END IF;
        failure := failure || coalesce(E'\n  ' || nullif(detail, ''), '');
    END;
    PERFORM latentpre.finish_run(run, result, failure, allow_row_security);
    IF failure IS NOT NULL THEN
        -- Only a CALL that is a transaction of its own may commit, which keeps the failure in the history.
        GET DIAGNOSTICS stack = PG_CONTEXT;
        IF transaction_timestamp() = statement_timestamp() AND strpos(stack, E'\n') = 0
           AND current_query() ~* '^[[:space:]]*call[[:space:]][^;]*;?[[:space:]]*$' THEN
            COMMIT;
        END IF;
        IF failure ~ ' --[a-z]' THEN
            RAISE USING MESSAGE = failure, ERRCODE = state, CONSTRAINT = code,
                HINT = 'The flags are those of the command latentpre-db.';
        END IF;
        RAISE USING MESSAGE = failure, ERRCODE = state, CONSTRAINT = code;
    END IF;
    FOREACH warning IN ARRAY latentpre.texts(result -> 'warnings') LOOP
        RAISE WARNING '%', warning;
    END LOOP;
END $$;
