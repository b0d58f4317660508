-- Saved models. A role keeps its own in one table in latentpre_models: its home.

-- Returns the parts of a model of an earlier format as today's. Nobody but its owner can read a model, so no migration
-- can convert it. This is the only code that knows those formats. `fault` says why a model must not draw.
CREATE FUNCTION latentpre.upgraded(saved jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    model jsonb := saved -> 'model';
    draw jsonb := saved -> 'draw';
    label text := model #>> '{policy, label}';
    labelled text := '"' || replace(label, '"', '""') || '" IS NOT NULL';
    middle text := draw #>> '{rows, 1}';
    fault text;
BEGIN
    IF (model -> 'format')::integer >= 3 THEN
        RETURN saved;
    ELSIF model -> 'format' = '1' THEN
        -- Its SQL has a row's identity written out after its codes, and what changed as columns of its rows.
        draw := jsonb_build_object(
            'rows', ARRAY[draw #>> '{rows, 0}',
                          format('%sCASE WHEN %s THEN ', substring(middle FROM E'^(.* AS "[a-z]+_[0-9]+",\n  )'), labelled),
                          E' END AS identity\nFROM ', draw #>> '{rows, 2}'],
            'changes', (SELECT jsonb_agg(ARRAY['changed_' || i, 'value_' || i] ORDER BY i)
                        FROM generate_series(0, jsonb_array_length(model -> 'pools') - 1) AS i),
            'shard_key', replace(substring(middle FROM '''UTF8''[)][)], "((?:[^"]|"")+)"'), '""', '"'),
            'labelled', labelled, 'only', 'true', 'codes', draw -> 'codes');
        model := model || jsonb_build_object('settings', '{"method": "latent"}' || (model -> 'settings')) || '{
            "stored_policy": null, "trims_numbers": false, "uses_spare_bytes": false, "hashes_by_squares": false,
            "weight_column": null, "only": [], "fitted_on": {}}';
    END IF;

    -- Format 1 had two faults, which a model kept when it was saved again as format 2.
    SELECT coalesce(
               min(format('draws NaN as a class of "%s"', label))
                   FILTER (WHERE coding ->> 'column' = label AND coding -> 'levels' ? 'NaN'
                       AND coding ->> 'value_type' <> 'text'),
               'puts the times of ' || latentpre.quoted(array_agg(coding ->> 'column')
                   FILTER (WHERE coding ->> 'value_type' = 'timetz' AND coding -> 'edges' <> 'null'
                             AND coalesce((coding -> 'misreads_times')::boolean, true))) || ' in the wrong bins'),
           model || jsonb_build_object('format', 3, 'draw_number', 0,
                                       'codings', jsonb_agg(coding - 'misreads_times' ORDER BY position))
    INTO fault, model FROM jsonb_array_elements(model -> 'codings') WITH ORDINALITY AS c (coding, position);
    -- The paper's preset was known by these.
    IF model -> 'settings' @> '{"min_stratum": 1, "proxy_correction": false, "random_start": true}' THEN
        model := jsonb_set(model, '{settings, as_printed}', 'true');
    END IF;
    RETURN saved || jsonb_build_object('model', model, 'draw', draw, 'fault', fault);
END $$;

-- Returns a model's parts, given its name and home. A model holds SQL, so it is only read for the role that owns it.
CREATE FUNCTION latentpre.saved_model(kept jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    home text := coalesce(kept ->> 'home', kept ->> 'model');
    rows text := format('latentpre_models.%I WHERE %s', home,
                        CASE WHEN kept ->> 'home' IS NULL THEN 'true' ELSE format('model = %L', kept ->> 'model') END);
    parts jsonb;
BEGIN
    IF latentpre.owner_of(latentpre.find('latentpre_models', home)) IS DISTINCT FROM current_user::text THEN
        RAISE insufficient_privilege USING MESSAGE = format('the model %I is not yours', kept ->> 'model');
    END IF;
    EXECUTE format('SELECT jsonb_object_agg(name, value::jsonb) FROM %s AND name = ANY (%L)', rows, '{model,draw,check,watch}')
    INTO parts;
    IF parts IS NULL THEN
        PERFORM latentpre.refuse('no_model',
            'the model is missing from latentpre_models.%I; restore that table, or run latentpre-db repair', home);
    END IF;
    RETURN latentpre.upgraded(parts)
        || jsonb_build_object('visible', format('(SELECT true FROM %s AND name = ''model'')', rows));
END $$;

-- Returns a model to draw with. One that is known to draw wrong rows opens, but goes no further.
CREATE FUNCTION latentpre.usable_model(kept jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    saved jsonb := latentpre.saved_model(kept);
BEGIN
    IF saved ->> 'fault' IS NOT NULL THEN
        PERFORM latentpre.refuse('faulty_model', 'this model %s; run latentpre-db repair to fit again', saved ->> 'fault');
    END IF;
    RETURN saved;
END $$;

-- Returns one of a model's constants. It is IMMUTABLE so that the planner reads it, once: a model's rows never change
-- within a statement.
CREATE FUNCTION latentpre.constant(home text, model text, name text, kind anyelement) RETURNS anyelement
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('SELECT value FROM latentpre_models.%I WHERE model = $1 AND name = $2', home) INTO kind USING model, name;
    RETURN kind;
END $$;

-- A model's SQL reads each constant by a subquery, as a view must, and those keep a statement from parallel workers.
-- Returns the model with calls of latentpre.constant in their place. The workers of Citus lack it, and need none.
CREATE FUNCTION latentpre.for_parallel_workers(saved jsonb) RETURNS jsonb
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT saved || coalesce(jsonb_object_agg(part, regexp_replace(
        (saved -> part)::text,
        $re$\(SELECT value::(\S+) FROM \\"latentpre_models\\"\.\\"(\w+)\\" WHERE model = ('\w+') AND name = ('\d+')\)$re$,
        $re$(latentpre.constant('\2', \3, \4, NULL::\1))$re$, 'g')::jsonb), '{}')
    FROM unnest('{draw, watch}'::text[]) AS part WHERE saved ? part AND saved #>> '{draw, shard_key}' IS NULL
$$;

-- A model of format 1 is a table, which a backup or a view may be reading. It is marked, and dropped when it is free.
CREATE FUNCTION latentpre.remove_model(kept jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    home regclass := latentpre.find('latentpre_models', coalesce(kept ->> 'home', kept ->> 'model'));
BEGIN
    IF latentpre.owner_of(home) = current_user AND has_schema_privilege('latentpre_models', 'USAGE') THEN
        EXECUTE format(CASE WHEN kept ->> 'home' IS NULL THEN 'COMMENT ON TABLE %s IS ''unused'''
                            ELSE 'DELETE FROM %s WHERE model = %L' END, home, kept ->> 'model');
    END IF;
END $$;
