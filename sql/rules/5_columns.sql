-- Which of the source's columns an output gets.

-- Returns those of the columns from which the old label can be read, such as a rate that only approved loans have.
--
-- Rows are sorted by the column, and each is paired with one a little further on. If the column tells a class, its rows
-- seldom meet another: under a quarter as often as by chance, which a column that is wrong in 7% of rows still meets.
-- The distance keeps the few rows of one customer from pairing up. A hash chooses the rows, so their order does not.
-- The classes of an amount are its tenths. A column such as a pay band is too coarse to tell those, so it is also tried
-- the other way round: in the order of the amounts, it seldom changes.
CREATE FUNCTION latentpre.telling_columns(source regclass, saved jsonb, columns text[]) RETURNS text[]
LANGUAGE plpgsql SET extra_float_digits = 1 AS $$
DECLARE
    label text := saved #>> '{model, policy, label}';
    key text[] := latentpre.texts(saved #> '{model, key}');
    tests text;
    telling text[];
BEGIN
    SELECT string_agg(pg_catalog.format($test$
        (SELECT %1$L WHERE EXISTS (
            SELECT FROM (SELECT class, chance, lead(class, (TABLE distance)) OVER (ORDER BY %2$s, hash) AS other
                         FROM sample JOIN classes USING (class)) AS paired
            GROUP BY class, chance HAVING count(other) * chance >= 5 AND avg((class <> other)::int4) < chance / 4
        ) OR (TABLE continuous) AND (
            SELECT count(*) FILTER (WHERE own IS DISTINCT FROM next) * 4 + 20
                   < count(*) FILTER (WHERE own IS DISTINCT FROM any_other)
            FROM (SELECT own, lead(own, (TABLE distance), own) OVER (ORDER BY label, hash) AS next,
                         lead(own, 1, own) OVER (ORDER BY hash) AS any_other
                  FROM (SELECT %2$s AS own, label, hash FROM sample) AS own_values) AS paired))
        $test$, name, pg_catalog.format(
            CASE WHEN value_type NOT IN ('text', 'bytea') THEN 'CAST(column_%s AS %I)'
                 ELSE 'left(CAST(column_%s AS text), 100) COLLATE "C"' END, array_position(columns, name), value_type)),
        ', ' ORDER BY number)
    INTO tests FROM latentpre.columns_of(source) WHERE name = ANY (columns);
    IF tests IS NULL THEN
        RETURN '{}';
    END IF;
    EXECUTE pg_catalog.format($query$
        WITH chosen AS MATERIALIZED (
            SELECT hashtextextended(CAST(%2$s AS text) COLLATE "C", 24) AS hash, %1$I AS label, %3$s
            FROM %4$s AS source WHERE %1$I IS NOT NULL AND %5$s ORDER BY 1 LIMIT 10000
        ), continuous AS (
            SELECT count(DISTINCT CAST(label AS text) COLLATE "C") > 50 FROM chosen
        ), sample AS MATERIALIZED (
            SELECT *, CASE WHEN (TABLE continuous)
                           THEN CAST(10 * (rank() OVER (ORDER BY label) - 1) / count(*) OVER () AS text)
                           ELSE CAST(label AS text) END COLLATE "C" AS class
            FROM chosen
        ), classes AS (
            SELECT class, count(*) AS n, 1 - count(*) / sum(count(*)) OVER () AS chance FROM sample GROUP BY class
        ), distance AS (
            SELECT coalesce(ceil(sqrt(min(n)) / 2), 1)::int4 FROM classes WHERE n >= 5
        )
        SELECT array_remove(ARRAY[%6$s]::text[], NULL)
        $query$,
        label,
        CASE WHEN cardinality(key) = 1 THEN quote_ident(key[1])
             ELSE 'ROW(' || latentpre.listed(coalesce(nullif(key, '{}'), latentpre.column_names(source))) || ')' END,
        (SELECT string_agg(pg_catalog.format('%I AS column_%s', columns[i], i), ', ')
            FROM generate_subscripts(columns, 1) AS i),
        source, latentpre.selected(saved), tests)
    INTO telling;
    RETURN telling;
END $$;

-- Returns {column: why} for the source's columns that stay out of an output: 'unreadable' or 'telling'.
-- `output` is NULL for a new one, and `before` is what its last run left out. A column that it has, or that is to be
-- kept, is never left out.
CREATE FUNCTION latentpre.left_out(source regclass, saved jsonb, output regclass, before jsonb, keep text[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    label text := saved #>> '{model, policy, label}';
    needed text[] := latentpre.role_columns(saved) || latentpre.texts(saved #> '{model, key}')
        || latentpre.primary_key(source)
        || (saved #>> '{draw, shard_key}');
    joining text[] := latentpre.without(latentpre.column_names(source), latentpre.column_names(output) || keep);
    readers text[] := latentpre.grantees(output, 'SELECT');
    unreadable text[] := ARRAY(
        SELECT name FROM pg_catalog.unnest(joining) AS name
        WHERE latentpre.outsiders(readers, source, ARRAY[name]) <> '{}');
    telling text[] := '{}';
BEGIN
    IF unreadable && needed THEN
        PERFORM latentpre.refuse('would_leak',
            '%s would gain the column %s, which %s may not read in %s; give --keep with that column if they should have it',
            latentpre.name_of(output), latentpre.quoted(latentpre.among(unreadable, needed)),
            latentpre.listed(latentpre.outsiders(readers, source, unreadable)), latentpre.name_of(source));
    END IF;
    -- reweigh keeps the old label. A column that is generated from the label is worked out anew.
    IF latentpre.weight_column(saved) IS NULL THEN
        joining := latentpre.without(joining, array_remove(needed, NULL) || unreadable || ARRAY(
            SELECT name FROM latentpre.generated(source) WHERE label = ANY (inputs)));
        telling := ARRAY(SELECT name FROM pg_catalog.unnest(joining) AS name WHERE before ->> name = 'telling');
        telling := telling || latentpre.telling_columns(source, saved, latentpre.without(joining, telling));
    END IF;
    RETURN jsonb_object(unreadable || telling, pg_catalog.array_fill('unreadable'::text, ARRAY[cardinality(unreadable)])
                                               || pg_catalog.array_fill('telling'::text, ARRAY[cardinality(telling)]));
END $$;

-- Names the columns that were not left out before, or not for that reason.
CREATE FUNCTION latentpre.warn_of_left_out(output text, left_out jsonb, before jsonb) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(jsonb_agg(notice -> 0), '[]') FROM (
        SELECT latentpre.notice('column_left_out', format(
            '%s does not get %s, %s; give --keep to copy a column all the same', output,
            latentpre.quoted(array_agg(key ORDER BY key)),
            CASE value WHEN 'telling' THEN 'from which the old label can be read'
                       ELSE 'which not all of its readers may read in the source' END),
            array_agg(key ORDER BY key)) AS notice
        FROM jsonb_each_text(left_out) WHERE before ->> key IS DISTINCT FROM value GROUP BY value ORDER BY value) AS kinds
$$;
