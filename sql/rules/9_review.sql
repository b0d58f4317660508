-- What a user should know about an output that a run writes. These return notices.

-- Warns, before an output is replaced, if the columns that identify its rows have types that hash differently now.
CREATE FUNCTION latentpre.warn_of_new_identity(output regclass, source regclass, saved jsonb) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT latentpre.notice('drawn_anew', 'rows are known by ' || latentpre.quoted(array_agg(name ORDER BY name))
                              || ', whose type has changed, so all of them were drawn anew', array_agg(name ORDER BY name))
    FROM latentpre.columns_of(output) AS old JOIN latentpre.columns_of(source) AS new USING (name)
    WHERE name = ANY (latentpre.identifying_columns(saved)) AND latentpre.redrawn(saved) <> '{}'
      AND (old.value_type IS DISTINCT FROM new.value_type
           OR old.type <> new.type AND new.value_type = 'numeric' AND saved #> '{model, trims_numbers}' <> 'true')
$$;

-- The source's CHECK constraints that a repair can break. One that is not validated may be broken in the source too.
CREATE FUNCTION latentpre.checks_at_risk(output regclass, source regclass, saved jsonb)
RETURNS TABLE (name text, expression text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT conname::text, pg_get_expr(conbin, conrelid) FROM pg_constraint
    WHERE conrelid = source AND contype = 'c' AND convalidated AND conkey <@ ARRAY(
        SELECT number FROM latentpre.columns_of(source) WHERE name = ANY (latentpre.column_names(output))
    ) AND conkey && ARRAY(
        SELECT attnum FROM pg_attribute, unnest(latentpre.changing_columns(source, saved)) AS changing
        WHERE attrelid = source AND attname = changing)
    ORDER BY 1
$$;

CREATE FUNCTION latentpre.broken_checks(output regclass, source regclass, saved jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    names text[];
    counts text;
    broken bigint[];
BEGIN
    SELECT array_agg(name), string_agg('count(*) FILTER (WHERE NOT (' || expression || '))', ', ') INTO names, counts
    FROM latentpre.checks_at_risk(output, source, saved);
    IF counts IS NOT NULL THEN
        EXECUTE pg_catalog.format('SELECT ARRAY[%s] FROM ONLY %s', counts, output) INTO broken;
    END IF;
    RETURN (
        SELECT coalesce(jsonb_agg(latentpre.notice('check_broken', pg_catalog.format(
            '%s repaired rows break the source''s CHECK constraint "%s", because its columns are drawn apart; '
            'leave one of them out of the model that you train, or give them another role',
            to_char(broken[i], 'FM999,999,999,999'), names[i])) -> 0), '[]')
        FROM generate_subscripts(names, 1) AS i WHERE broken[i] > 0);
END $$;

CREATE FUNCTION latentpre.review(output regclass, source regclass, saved jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    own text[] := latentpre.column_names(source);
    written text[] := latentpre.column_names(output);
    incidental text[];
    unhashed text[];
BEGIN
    SELECT array_agg(name ORDER BY number) FILTER (WHERE hashed), array_agg(name ORDER BY number) FILTER (WHERE NOT hashed)
    INTO incidental, unhashed
    FROM latentpre.columns_of(source),
         LATERAL (SELECT value_type IS NOT NULL AND (saved #> '{model, columns}') ? name) AS identity (hashed)
    WHERE saved #> '{model, key}' = '[]' AND latentpre.redrawn(saved) <> '{}'
        AND name <> ALL (latentpre.role_columns(saved));

    RETURN latentpre.notice('column_order', CASE WHEN latentpre.among(written, own) <> latentpre.among(own, written) THEN
            pg_catalog.format('the columns of %s stand in another order than the source''s; drop it and run apply to have '
                              'that order', latentpre.name_of(output)) END)
        || latentpre.notice('no_key',
            'the model has no key, so a row is known by all of its values, and draws anew whenever '
            || latentpre.quoted(incidental[:5]) || CASE WHEN cardinality(incidental) > 5 THEN ' or another' ELSE '' END
            || ' changes; repair with --key to keep each row''s result', incidental)
        || latentpre.notice('no_key', 'the model has no key, and cannot tell rows apart by ' || latentpre.quoted(unhashed)
            || ', so rows that differ only there can swap their results when the source changes; repair with --key to '
            || 'keep each row''s result', unhashed)
        || (SELECT coalesce(jsonb_agg(latentpre.notice('generated_column', pg_catalog.format(
                CASE WHEN name = ANY (latentpre.redrawn(saved))
                THEN '"%s" is redrawn, so it does not follow from %s as in the source, and they give its old value away; '
                     'do not train on them'
                ELSE '"%s" is generated from %s, and keeps its old value because of its role; if that gives away a '
                     'redrawn value, make it inadmissible' END,
                name, latentpre.quoted(inputs)), name || inputs) -> 0), '[]')
            FROM latentpre.generated_columns(source, saved) WHERE NOT recomputed AND inputs && written)
        || latentpre.broken_checks(output, source, saved);
END $$;
