-- What is checked before any row is drawn: the source, its key, and the model's fit to it.

-- Takes an output's lock until the transaction ends, if it is free.
CREATE FUNCTION latentpre.try_lock(output text[]) RETURNS boolean
LANGUAGE sql
RETURN pg_try_advisory_xact_lock(hashtextextended(output[1] || '.' || output[2], 7471));

CREATE FUNCTION latentpre.refuse_to_wait(output text[], seconds double precision) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE lock_not_available USING MESSAGE = format(
        'another run is still writing %s after %s seconds; try again when it has finished, or raise --wait',
        latentpre.full_name(output), seconds);
END $$;

-- Whether row-level security applies to this role's reads, directly or under a view.
CREATE FUNCTION latentpre.row_filtered(source regclass) RETURNS boolean
LANGUAGE plpgsql SET row_security = off AS $$
BEGIN
    EXECUTE pg_catalog.format('SELECT FROM %s LIMIT 0', source);
    RETURN false;
EXCEPTION WHEN insufficient_privilege THEN
    RETURN true;
END $$;

-- Refuses a relation whose rows cannot all be read.
CREATE FUNCTION latentpre.check_source(source regclass, allow_row_security boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.name_of(source);
BEGIN
    IF latentpre.kind_of(source) IS NULL THEN
        PERFORM latentpre.refuse('bad_argument', '%s is not a table or a view; name one that is', name);
    ELSIF NOT has_table_privilege(source::oid, 'SELECT') THEN
        RAISE insufficient_privilege USING MESSAGE = pg_catalog.format(
            '%1$I may not read %2$s; ask its owner for: GRANT SELECT ON %2$s TO %1$I', current_user, name);
    END IF;
    EXECUTE pg_catalog.format('SELECT FROM %s LIMIT 0', source);
    IF NOT allow_row_security AND latentpre.row_filtered(source) THEN
        PERFORM latentpre.refuse('row_security',
            'row-level security may hide rows of %s from %I, and a copy of it has no such policies; run as a role that '
            'sees every row, or give --allow-row-security (in SQL, allow_row_security => true) if that is intended',
            name, current_user::text);
    END IF;
END $$;

-- Returns the columns that identify a row: those asked for, else the primary key, else none.
-- They need be unique only among the rows that meet the condition `selected`.
-- It sorts, since PostgreSQL's hash folds a bigint's halves together: keys like (shop << 32) + receipt would collide.
CREATE FUNCTION latentpre.checked_key(source regclass, asked text[], selected text) RETURNS text[]
LANGUAGE plpgsql SET enable_hashagg = off AS $$
DECLARE
    primary_key text[] := latentpre.primary_key(source);
    key text[] := coalesce(nullif(asked, '{}'), primary_key);
    odd text[] := ARRAY(SELECT name FROM latentpre.columns_of(source) WHERE name = ANY (key) AND value_type IS NULL);
    nulls numeric;
    duplicates numeric;
BEGIN
    IF odd <> '{}' AND asked = '{}' THEN
        RETURN '{}';
    ELSIF odd <> '{}' THEN
        PERFORM latentpre.refuse('bad_key',
            'the key column %s has a type that cannot serve as a key; choose another --key, or add a column of ids',
            latentpre.quoted(odd));
    ELSIF key = '{}' OR (primary_key <> '{}' AND primary_key <@ key AND NOT latentpre.has_children(source)) THEN
        RETURN key;
    END IF;
    EXECUTE pg_catalog.format(
        'SELECT sum(n) FILTER (WHERE has_null), sum(n) FILTER (WHERE NOT has_null) FROM ('
        'SELECT num_nulls(%1$s) > 0 AS has_null, count(*) AS n FROM %2$s AS source WHERE %3$s GROUP BY %1$s '
        'HAVING count(*) > 1 OR num_nulls(%1$s) > 0) AS faulty', latentpre.listed(key), source, selected)
    INTO nulls, duplicates;
    IF coalesce(nulls, duplicates) IS NOT NULL THEN
        PERFORM latentpre.refuse('bad_key',
            'the key (%s) of %s has %s; give a --key that is unique and never NULL',
            latentpre.quoted(key), latentpre.name_of(source), array_to_string(ARRAY[
                'duplicates in ' || to_char(duplicates, 'FM999,999,999,999') || ' rows',
                'NULLs in ' || to_char(nulls, 'FM999,999,999,999') || CASE nulls WHEN 1 THEN ' row' ELSE ' rows' END
            ], ' and '));
    END IF;
    RETURN key;
END $$;

-- Whether each value that a model can draw survives a cast to the column's type.
CREATE FUNCTION latentpre.can_hold(type text, value_type text, pools jsonb) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
    holds boolean;
BEGIN
    EXECUTE pg_catalog.format(
        'SELECT bool_and(CAST(CAST(v::%1$I AS %2$s) AS %1$I) = v::%1$I) IS NOT FALSE '
        'FROM jsonb_array_elements($1) AS pool, jsonb_array_elements_text(pool) AS v WHERE v IS NOT NULL', value_type, type)
    INTO holds USING pools;
    RETURN holds;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    RETURN false;
END $$;

-- Returns the ways in which the source's columns are not those that the model was fitted on.
CREATE FUNCTION latentpre.misfits(source regclass, saved jsonb) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(
    SELECT CASE WHEN c.name IS NULL THEN format('there is no column "%s"', coding ->> 'column')
                ELSE format('"%s" has the type %s, which does not hold the values of the fit', c.name, c.type) END
    FROM jsonb_array_elements(saved #> '{model, codings}') WITH ORDINALITY AS fitted (coding, position)
    LEFT JOIN latentpre.columns_of(source) AS c ON c.name = coding ->> 'column'
    LEFT JOIN jsonb_array_elements(saved #> '{model, pools}') AS pools ON pools ->> 0 = c.name
    WHERE CASE WHEN coding -> 'chances' <> '[]' THEN false
               WHEN c.value_type IS DISTINCT FROM coding ->> 'value_type' THEN true
               WHEN pools IS NOT NULL THEN NOT latentpre.can_hold(c.type, c.value_type, pools -> 1) END
    ORDER BY position
) || ARRAY(
    SELECT format('the model reads probabilities from "%s", and there is no such column of numbers', name)
    FROM unnest(latentpre.probabilities(saved #> '{model, policy, sensitive_probabilities}')) AS name
    WHERE name NOT IN (SELECT c.name FROM latentpre.columns_of(source) AS c
                       WHERE value_type IN ('int8', 'float4', 'float8', 'numeric'))
) || ARRAY(
    SELECT format('the model reads weights or clusters from "%s", and there is no such column', name)
    FROM unnest(latentpre.without(latentpre.design_columns(saved), latentpre.column_names(source))) AS name
) || ARRAY(
    SELECT format('the model knows rows by "%s", and there is no such column', name)
    FROM unnest(latentpre.without(latentpre.texts(saved #> '{model, key}'), latentpre.column_names(source))) AS name
) || ARRAY(
    SELECT format('the model selects its rows by "%s", which is gone or has another type', selecting ->> 'column')
    FROM jsonb_array_elements(saved #> '{model, only}') AS selecting
    LEFT JOIN latentpre.columns_of(source) AS c ON c.name = selecting ->> 'column'
    WHERE c.value_type IS DISTINCT FROM selecting ->> 'value_type'
) || ARRAY(
    SELECT format('the model writes its weights to "%s", and the source now has a column of that name', name)
    FROM latentpre.columns_of(source) WHERE name = latentpre.weight_column(saved)
);

-- Refuses a source that a saved model cannot repair. Returns notices.
CREATE FUNCTION latentpre.check_model(source regclass, saved jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    misfits text[] := latentpre.misfits(source, saved);
    key text[] := latentpre.texts(saved #> '{model, key}');
    lost text[] := latentpre.without(latentpre.texts(saved #> '{model, columns}'), latentpre.column_names(source));
    weight text := saved #>> '{model, policy, weight}';
    faulty bigint;
BEGIN
    IF misfits <> '{}' THEN
        PERFORM latentpre.refuse('model_misfit',
            E'the saved model does not fit %s\n  %s\n  give it the columns of the fit, or run latentpre-db repair to fit again',
            latentpre.name_of(source), array_to_string(misfits, E'\n  '));
    ELSIF key <> '{}' THEN
        PERFORM latentpre.checked_key(source, key, latentpre.selected(saved));
    END IF;
    IF weight IS NOT NULL THEN
        EXECUTE pg_catalog.format(
            'SELECT count(*) FROM %s AS source WHERE %s AND %I IS NOT NULL '
            'AND (%4$I::float8 > 0 AND %4$I::float8 < %5$L) IS NOT TRUE',
            source, latentpre.selected(saved), saved #>> '{model, policy, label}', weight, 'Infinity') INTO faulty;
        PERFORM latentpre.refuse('unusable_weight',
            'the weight "%s" is NULL, infinite or not above 0 in %s of the rows; give them one', weight, faulty::text)
        WHERE faulty > 0;
    END IF;
    IF key <> '{}' OR latentpre.redrawn(saved) = '{}' THEN
        RETURN '[]';
    END IF;
    RETURN latentpre.notice('drawn_anew', 'rows without a key are known by their values; without '
        || latentpre.quoted(lost) || ' all draw anew', lost);
END $$;
