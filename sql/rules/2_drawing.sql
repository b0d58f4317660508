-- The SELECT that repairs rows. A model stores its middle, and these put the source's present columns around that.

-- Returns the name of the column that numbers a row's copies, or NULL if there is one copy.
CREATE FUNCTION latentpre.copy_column(source regclass, copies integer) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := 'copy';
BEGIN
    WHILE name = ANY (latentpre.column_names(source)) LOOP
        name := name || '_';
    END LOOP;
    RETURN CASE WHEN copies > 1 THEN name END;
END $$;

CREATE FUNCTION latentpre.copies(saved jsonb) RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN (saved #>> '{model, settings, copies}')::integer;

-- Returns the condition that a source's row must meet to be in the output.
CREATE FUNCTION latentpre.selected(saved jsonb) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN coalesce(saved #>> '{draw, only}', 'true');

CREATE FUNCTION latentpre.weight_column(saved jsonb) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN saved #>> '{model, weight_column}';

CREATE FUNCTION latentpre.output_columns(source regclass, saved jsonb)
RETURNS TABLE (number smallint, name text, type text, collated text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT number, name, type, collated FROM latentpre.columns_of(source)
    UNION ALL SELECT 32767, name, type, '' FROM (
        VALUES (latentpre.copy_column(source, latentpre.copies(saved)), 'integer'),
               (latentpre.weight_column(saved), 'double precision')) AS added (name, type)
    WHERE name IS NOT NULL
    ORDER BY 1
$$;

CREATE FUNCTION latentpre.output_names(source regclass, saved jsonb) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT name FROM latentpre.output_columns(source, saved) ORDER BY number);

CREATE FUNCTION latentpre.redrawn(saved jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.texts(jsonb_path_query_array(saved, 'strict $.model.pools[*][0]', silent => true));

-- Of a policy's sensitive_probabilities: the traits' names, which are no columns, and the columns that they have.
CREATE FUNCTION latentpre.traits(probabilities jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.texts(jsonb_path_query_array(probabilities, '$.keyvalue().key', silent => true));

CREATE FUNCTION latentpre.probabilities(probabilities jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.texts(jsonb_path_query_array(probabilities, '$.*[*]'));

-- The columns of the policy's weights and of its clusters, if it has them.
CREATE FUNCTION latentpre.design_columns(saved jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN array_remove(ARRAY[saved #>> '{model, policy, weight}', saved #>> '{model, policy, cluster}'], NULL);

CREATE FUNCTION latentpre.role_columns(saved jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.without(latentpre.texts(saved #> '{model, policy, sensitive}'),
                         latentpre.traits(saved #> '{model, policy, sensitive_probabilities}'))
    || latentpre.probabilities(saved #> '{model, policy, sensitive_probabilities}')
    || latentpre.texts((saved #> '{model, policy, inadmissible}') || (saved #> '{model, policy, admissible}')
    || (saved #> '{model, policy, additional}') || (saved #> '{model, policy, label}'))
    || latentpre.design_columns(saved);

CREATE FUNCTION latentpre.identifying_columns(saved jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.texts(coalesce(nullif(saved #> '{model, key}', '[]'), saved #> '{model, columns}'));

-- Returns an expression for bytes that differ from row to row, and that neither the rows' order nor a setting changes.
-- For a model that hashes by squares, it is a bigint. It is part of the model format: every draw starts from its hash.
CREATE FUNCTION latentpre.row_identity(source regclass, saved jsonb) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key text[] := latentpre.texts(saved #> '{model, key}');
    by_squares boolean := saved #> '{model, hashes_by_squares}' = 'true';
    types text[];
    texts text;
    ties text;
    identity text;
BEGIN
    SELECT array_agg(value_type),
           -- Settings change the text of most types, so those are hashed in their binary form.
           string_agg(format(CASE
               WHEN value_type = 'text' THEN '(CAST(%I AS text) COLLATE "C")'
               WHEN value_type = 'numeric' AND saved #> '{model, trims_numbers}' = 'true'
                   THEN 'CAST(trim_scale(CAST(%I AS numeric)) AS text)'
               WHEN value_type IN ('int8', 'numeric') THEN 'CAST(CAST(%I AS %I) AS text)'
               WHEN value_type IN ('float4', 'float8', 'bytea') THEN 'encode(%2$ssend(CAST(%1$I AS %2$I)), ''hex'')'
               WHEN value_type IS NOT NULL THEN 'encode(%2$s_send(CAST(%1$I AS %2$I)), ''hex'')'
           END, name, value_type), ', ' ORDER BY position),
           string_agg(format('%I::text COLLATE "C"', name), ', ' ORDER BY position) FILTER (WHERE value_type IS NULL)
    INTO types, texts, ties
    FROM unnest(latentpre.identifying_columns(saved)) WITH ORDINALITY AS identifying (name, position)
    JOIN latentpre.columns_of(source) USING (name);

    IF key <> '{}' AND types = '{int8}' THEN
        RETURN format(CASE WHEN by_squares THEN 'CAST(%I AS int8)' ELSE 'int8send(CAST(%I AS int8))' END, key[1]);
    END IF;
    identity := format('sha256(convert_to(ARRAY[%s]::text, ''UTF8''))', texts);
    IF by_squares THEN
        -- The key was a whole number at the fit, and has another type now.
        RETURN format('(''x'' || encode(substr(%s, 1, 8), ''hex''))::bit(64)::int8', identity);
    ELSIF key <> '{}' THEN
        RETURN identity;
    END IF;
    -- Identical rows are numbered, so that each draws for itself. Types without a stable text only break ties.
    RETURN format('%1$s || int8send(row_number() OVER (PARTITION BY %1$s%2$s%3$s))',
                  identity, ', ' || quote_ident(saved #>> '{draw, shard_key}'), ' ORDER BY ' || ties);
END $$;

CREATE FUNCTION latentpre.generated(source regclass) RETURNS TABLE (name text, expression text, inputs text[])
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT attname::text, pg_get_expr(adbin, adrelid),
           ARRAY(SELECT input.attname::text FROM pg_depend
                 JOIN pg_attribute AS input ON (input.attrelid, input.attnum) = (refobjid, refobjsubid)
                 WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND refobjid = adrelid
                   AND refclassid = 'pg_class'::regclass AND refobjsubid <> adnum ORDER BY input.attnum)
    FROM pg_attribute JOIN pg_attrdef AS d ON (adrelid, adnum) = (attrelid, attnum)
    WHERE attrelid = source AND attgenerated <> ''
$$;

-- The source's generated columns that a repair touches. One is recomputed if it is made from a redrawn column, unless
-- the label was drawn from its old value, or it is the label or identifies the row.
CREATE FUNCTION latentpre.generated_columns(source regclass, saved jsonb)
RETURNS TABLE (name text, expression text, inputs text[], recomputed boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT name, expression, inputs,
           inputs && latentpre.redrawn(saved) AND name <> ALL (
               latentpre.without(latentpre.role_columns(saved), latentpre.texts(saved #> '{model, policy, inadmissible}'))
               || latentpre.texts(saved #> '{model, key}'))
    FROM latentpre.generated(source) WHERE (inputs || name) && latentpre.redrawn(saved)
$$;

CREATE FUNCTION latentpre.changing_columns(source regclass, saved jsonb) RETURNS text[]
LANGUAGE sql STABLE
RETURN latentpre.redrawn(saved) || ARRAY(SELECT name FROM latentpre.generated_columns(source, saved) WHERE recomputed);

-- Returns a condition that is true, or else stops the query with the message. It is a failing cast, because a view
-- must work where the catalog's functions are not, such as on the workers of Citus.
CREATE FUNCTION latentpre.or_fail(condition text, message text) RETURNS text
LANGUAGE sql STABLE
RETURN format('CASE WHEN %s THEN true ELSE CAST((SELECT %L) AS boolean) END', condition, 'latentpre-db: ' || message);

-- Returns the SELECT of the named output columns. `flags` names one more for each redrawn column, which is true where
-- it changed. `guard` is a condition on a row's codes.
CREATE FUNCTION latentpre.drawing(
    source regclass, saved jsonb, names text[], flags text[] DEFAULT '{}', guard text DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    draw jsonb := saved -> 'draw';
    redrawn text[] := latentpre.redrawn(saved);
    pieces text[] := latentpre.texts(draw -> 'rows');
    changes jsonb := draw -> 'changes';  -- for each redrawn column: whether it changed, and its new value
    source_name text := (SELECT string_agg('"' || replace(part, '"', '""') || '"', '.')
                         FROM unnest(latentpre.names_of(source)) AS part);
    carried text;
    drawn text;
    items text;
BEGIN
    -- Rows with one hash are numbered within each distribution value. If the hash lacks that, they share their draws.
    IF draw ->> 'shard_key' IS NOT NULL AND saved #> '{model, key}' = '[]' AND redrawn <> '{}' AND NOT EXISTS (
        SELECT FROM latentpre.columns_of(source)
        WHERE name = draw ->> 'shard_key' AND value_type IS NOT NULL AND (saved #> '{model, columns}') ? name
    ) THEN
        PERFORM latentpre.refuse('bad_key',
            '%s is distributed by "%s", by which a model without a key cannot tell rows apart, since it is an array or '
            'the like, or is newer than the fit; repair with --key, or distribute the table by another column',
            latentpre.name_of(source), draw ->> 'shard_key');
    END IF;
    SELECT string_agg(format('%I AS column_%s', name, number), ', ' ORDER BY number),
           string_agg(CASE WHEN change IS NULL THEN 'column_' || number
                           ELSE format('CASE WHEN %s THEN CAST(%s AS %s) ELSE column_%s END',
                                       change ->> 0, change ->> 1, type, number)
                      END || ' AS ' || quote_ident(name), E',\n  ' ORDER BY number)
    INTO carried, drawn
    FROM latentpre.columns_of(source), LATERAL (SELECT changes -> (array_position(redrawn, name) - 1)) AS c (change);

    drawn := concat_ws(E',\n  ', drawn,
        -- A view also reads its earlier model, which may have had no copies or no weights.
        (SELECT string_agg(format('%s AS %I', CASE name
                    WHEN latentpre.copy_column(source, latentpre.copies(saved)) THEN 'copy'
                    WHEN latentpre.weight_column(saved) THEN draw ->> 'weight' ELSE '1' END, name), ', ')
         FROM unnest(latentpre.without(names, latentpre.column_names(source))) AS name),
        (SELECT string_agg(format('%s AS %I', changes -> (i - 1) ->> 0, flags[i]), E',\n  ')
         FROM generate_subscripts(flags, 1) AS i));

    SELECT string_agg(CASE WHEN recomputed THEN format('CAST(%s AS %s)%s AS %I', expression, type, collated, name)
                           ELSE quote_ident(name) END, ', ' ORDER BY position)
    INTO items
    FROM unnest(names || flags) WITH ORDINALITY AS wanted (name, position)
    LEFT JOIN latentpre.generated_columns(source, saved) USING (name)
    LEFT JOIN latentpre.columns_of(source) USING (name);

    -- The gaps between the pieces take the columns, the identity and the table.
    RETURN format(
        E'SELECT %s\nFROM (SELECT %s\nFROM (%s) AS s%s) AS drawn', items, drawn,
        concat(pieces[1], carried, pieces[2], latentpre.row_identity(source, saved), pieces[3], source_name, pieces[4]),
        E'\nWHERE ' || guard);
END $$;

-- Whether a model changes a label only by its group's bias, so that it cannot repair a group that it never saw.
CREATE FUNCTION latentpre.needs_known_groups(saved jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN saved #>> '{model, settings, method}' <> 'latent';

-- Returns a guard for latentpre.drawing that stops at such a group. The sensitive columns have the first codes.
CREATE FUNCTION latentpre.known_groups(source regclass, saved jsonb) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT latentpre.or_fail(
        'identity IS NULL OR ' || string_agg(
            format('code_%s < %s', i, jsonb_array_length(saved #> '{model, codings}' -> i -> 'counts')),
            ' AND ' ORDER BY i),
        format('a row of %s is in a sensitive group that the fit never saw; spell the groups as before, or run '
               'latentpre-db repair to fit again', source))
    FROM generate_series(0, jsonb_array_length(saved #> '{model, policy, sensitive}') - 1) AS i
    HAVING latentpre.needs_known_groups(saved)
$$;

-- Returns the SELECT of a view. A row that it cannot repair stops the query: it would come out with its old label.
--
-- A reader whose snapshot is older than the model gets the view's new text, but cannot see the model's rows. It is
-- served by the `earlier` model. saved ->> 'visible' is a condition that says whether a model's rows can be seen.
CREATE FUNCTION latentpre.view_query(source regclass, saved jsonb, earlier jsonb, names text[]) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    unseen CONSTANT text := 'the model of this view is not there; read it in a new transaction, or run latentpre-db repair';
    models jsonb[] := array_remove(ARRAY[saved, earlier], NULL);
    branches text[];
    key text[];
BEGIN
    FOR i IN 1 .. cardinality(models) LOOP
        key := latentpre.texts(models[i] #> '{model, key}');
        branches := branches || format(
            E'%s\nWHERE %s AND %s',
            latentpre.drawing(source, models[i], names, guard => latentpre.known_groups(source, models[i])),
            CASE WHEN i < cardinality(models) THEN saved ->> 'visible'
                 WHEN i = 1 THEN latentpre.or_fail(saved ->> 'visible', unseen)
                 ELSE format('CASE WHEN %s THEN false ELSE %s END',
                             saved ->> 'visible', latentpre.or_fail(earlier ->> 'visible', unseen)) END,
            latentpre.or_fail(
                format('num_nonnulls(%s) > 0', latentpre.listed(key)),
                format('a row of %s has NULL in its key, %s; give every row a key', source, array_to_string(key, ', '))));
    END LOOP;
    RETURN array_to_string(branches, E'\nUNION ALL\n');
END $$;
