-- How far a source's rows have moved from those that a model was fitted on.

-- `coded` is a query for the labelled rows' codes, as an array, and their number, n. The result counts the rows of each
-- `position` and `code`. Position 0 is the whole row: its code has 1 for a value that the fit never saw, and 2 for such
-- a group. Parallel workers and shards can share the one GROUP BY. It costs about the same for each cell that a row
-- gives, so columns with up to 16 codes go four to a cell.
CREATE FUNCTION latentpre.counting_query(fit jsonb, coded text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH columns AS (
        SELECT position, format('codes[%s]', position) AS code, jsonb_array_length(counts) AS size
        FROM jsonb_array_elements(fit -> 'counts') WITH ORDINALITY AS c (counts, position)
    ), digits AS (
        -- A group is known by the number whose digits are its codes.
        SELECT position, code, trim_scale(max(size + 1) OVER ()::numeric ^ (position - 1)) AS unit
        FROM columns WHERE position <= jsonb_array_length(fit -> 'groups' -> 0)
    ), with_whole_row AS (
        TABLE columns UNION ALL
        SELECT 0, format('(%s)::int4 + 2 * (%s <> ALL (%L::numeric[]))::int4',
            (SELECT string_agg(format('%s >= %s', code, size), ' OR ') FROM columns),
            (SELECT string_agg(format('%s * %s::numeric', code, unit), ' + ') FROM digits),
            ARRAY(SELECT sum((codes ->> position::int4 - 1)::int4 * unit)
                  FROM jsonb_array_elements(fit -> 'groups') AS codes, digits GROUP BY codes)), 3
    ), placed AS (
        SELECT position, code, 2 * (place / sharing) + (sharing = 1)::int4 AS cell, place % sharing * 4 AS shift,
               CASE sharing WHEN 4 THEN 15 ELSE 4294967295 END AS mask
        FROM (SELECT *, CASE WHEN size < 16 THEN 4 ELSE 1 END AS sharing,
                     row_number() OVER (PARTITION BY size < 16 ORDER BY position) - 1 AS place FROM with_whole_row) AS c
    )
    SELECT format($query$
        SELECT position, packed >> shift & mask AS code, sum(n)::int8 AS n FROM (
            SELECT packed, sum(n) AS n FROM (
                SELECT n, pg_catalog.unnest(ARRAY[%s]) AS packed
                FROM (SELECT codes, n, pg_catalog.generate_series(1, 1) FROM (%s) AS coded) AS once_per_row
            ) AS cells GROUP BY packed
        ) AS counted JOIN (VALUES %s) AS placed (position, cell, shift, mask) ON cell = packed >> 32 GROUP BY 1, 2
        $query$,
        (SELECT string_agg(packed, ', ') FROM (
            SELECT string_agg(format('(%s) * %s', code, 1 << shift::int4), ' + ') || format(' + %s::int8', cell << 32) AS packed
            FROM placed GROUP BY cell) AS cells),
        coded, string_agg(format('(%s, %s, %s, %s)', position, cell, shift, mask), ', '))
    FROM placed
$$;

-- `counted` is such a query.
-- A column's distance is the total variation distance between its shares then and now. `noise` is a generous bound on
-- what sampling alone would give. `vanished` has the codes that should be in 30 rows or more, and are in none.
CREATE FUNCTION latentpre.compare_rows(fit jsonb, counted text) RETURNS jsonb
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    found_rows jsonb;
BEGIN
    EXECUTE pg_catalog.format($query$
        WITH cells AS MATERIALIZED (%s), fitted AS (
            SELECT position, counted.code - 1 AS code, counted.n::float8 AS n
            FROM jsonb_array_elements($1 -> 'counts') WITH ORDINALITY AS c (counts, position),
                 jsonb_array_elements_text(counts) WITH ORDINALITY AS counted (n, code)
        ), seen AS (
            SELECT position, code, n::float8 FROM cells WHERE position > 0
        ), shares AS (
            SELECT position, code, CASE WHEN fitted.n IS NULL THEN seen.n ELSE 0 END AS unseen, sum(seen.n) OVER w AS total,
                   coalesce(fitted.n, 0) / sum(fitted.n) OVER w AS before, coalesce(seen.n, 0) / sum(seen.n) OVER w AS now,
                   1 / sum(fitted.n) OVER w + 1 / sum(seen.n) OVER w AS spread
            FROM fitted FULL JOIN seen USING (position, code) WINDOW w AS (PARTITION BY position)
        ), by_column AS (
            SELECT position, $1 -> 'columns' ->> (position::int - 1) AS name, sum(unseen)::int8 AS unseen,
                   sum(abs(before - now)) / 2 AS distance, sum(sqrt(before * (1 - before) * spread)) AS noise,
                   array_agg(code ORDER BY code) FILTER (WHERE now = 0 AND before * total >= 30) AS vanished
            FROM shares GROUP BY position
        )
        SELECT pg_catalog.jsonb_build_object(
            'rows', coalesce(sum(n), 0),
            'new_groups', coalesce(sum(n) FILTER (WHERE code >= 2), 0),
            'unseen_rows', coalesce(sum(n) FILTER (WHERE code > 0), 0),
            'columns', (SELECT jsonb_agg(by_column ORDER BY position) FROM by_column))
        FROM cells WHERE position = 0
        $query$, counted)
    INTO found_rows USING fit;
    RETURN found_rows;
END $$;

-- Refuses rows that the model cannot read. Returns unseen_rows, unseen, drift, distances and notices as a run reports
-- them, and the `failure` of rows that it can read but must not publish, if any. `bounds` are the output's.
CREATE FUNCTION latentpre.judge_rows(source regclass, saved jsonb, compared jsonb, bounds jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    label text := saved #>> '{model, policy, label}';
    classes jsonb := saved #> '{model, codings, -1, levels}';
    report jsonb;
    unseen text;
    drift text;
    recoded text;
    moved jsonb;
    new_groups text[];
    failure jsonb;
BEGIN
    IF compared -> 'rows' = '0' THEN
        PERFORM latentpre.refuse('too_few_rows', '%s has 0 rows with a label, and at least 1 is needed; load it first',
            source::text);
    END IF;
    SELECT jsonb_build_object(
               'unseen_rows', compared -> 'unseen_rows',
               'unseen', coalesce(jsonb_object_agg(name, c.unseen) FILTER (WHERE c.unseen > 0), '{}'),
               'drift', coalesce(jsonb_object_agg(name, distance) FILTER (WHERE distance > 0.1 + noise), '{}'),
               'distances', jsonb_object_agg(name, distance)),
           jsonb_object_agg(name, distance) FILTER (WHERE distance > noise AND distance > (bounds -> 'max_drift')::float8),
           array_agg(name) FILTER (WHERE c.unseen > 0 AND saved #> '{model, policy, sensitive}' ? name),
           ' (' || string_agg(format('"%s": %s', name, c.unseen), ', ') FILTER (WHERE c.unseen > 0) || ')',
           string_agg(format('"%s": %s%%', name, round(100 * distance)), ', ') FILTER (WHERE distance > 0.1 + noise),
           string_agg('; "' || name || '" has new values and no row with ' || latentpre.quoted(ARRAY(
               SELECT saved #> '{model, codings}' -> (position - 1) -> 'levels' ->> code FROM unnest(vanished[:5]) AS code
           )) || ', so it may have been recoded', '') FILTER (WHERE c.unseen > 0 AND vanished IS NOT NULL)
    INTO report, moved, new_groups, unseen, drift, recoded
    FROM jsonb_to_recordset(compared -> 'columns')
         AS c (position integer, name text, unseen bigint, distance float8, noise float8, vanished integer[]);
    unseen := coalesce(unseen,
        ' (a new combination of ' || latentpre.quoted(latentpre.texts(saved #> '{model, policy, sensitive}')) || ')');

    IF report -> 'unseen' ? label THEN
        PERFORM latentpre.refuse('new_class',
            '%s rows of %s have a class of "%s" that the fit never saw, and the model can only draw %s%s; '
            'spell the labels as before, or run latentpre-db repair to fit again',
            report -> 'unseen' ->> label, source::text, label, latentpre.quoted(latentpre.texts(classes)), recoded);
    ELSIF latentpre.needs_known_groups(saved) AND new_groups IS NOT NULL THEN
        failure := jsonb_build_object('code', 'new_groups', 'message', format(
            'rows of %s are in a sensitive group that the fit never saw%s%s. They would keep their bias, so nothing was '
            'published; spell the groups as before, or run latentpre-db repair to fit again', source, unseen, recoded));
    ELSIF 2 * (compared -> 'new_groups')::bigint >= (compared -> 'rows')::bigint THEN
        PERFORM latentpre.refuse('new_groups',
            '%s of the %s rows of %s are in a sensitive group that the fit never saw%s%s; '
            'spell the groups as before, or run latentpre-db repair to fit again',
            compared ->> 'new_groups', compared ->> 'rows', source::text, unseen, recoded);
    ELSIF moved IS NOT NULL THEN
        failure := jsonb_build_object('code', 'drift', 'drift', moved, 'message', format(
            E'the data has drifted beyond --max-drift %s, so nothing was published\n  %s\n  %s', bounds ->> 'max_drift',
            (SELECT string_agg(format('"%s" has drifted by %s', key, round(value::numeric, 2)), E'\n  ')
                FROM jsonb_each(moved)),
            'check the source, or run `latentpre-db repair` to fit again'));
    END IF;
    RETURN report || jsonb_build_object('failure', failure, 'notices',
        latentpre.notice('unseen_values', CASE WHEN compared -> 'unseen_rows' <> '0' THEN format(
            '%s rows have a value or a group that the fit never saw%s%s; %s%s', compared ->> 'unseen_rows', unseen, recoded,
            CASE WHEN latentpre.needs_known_groups(saved) THEN 'such a value was taken to have no effect'
                 ELSE 'their labels were redrawn like those of the nearest rows' END,
            ', but ' || latentpre.quoted((latentpre.redrawn(saved))[2:]) || ' may have been left unrepaired in them') END,
            ARRAY(SELECT jsonb_object_keys(report -> 'unseen')))
        || latentpre.notice('drift',
            'the data has drifted from the fit (' || drift
                || ' of the rows have moved); run latentpre-db repair to fit again',
            ARRAY(SELECT jsonb_object_keys(report -> 'drift')))
        || latentpre.notice('policy_changed', latentpre.policy_change(source, saved)));
END $$;

CREATE FUNCTION latentpre.check_rows(source regclass, saved jsonb, counted text, bounds jsonb) RETURNS jsonb
LANGUAGE sql
RETURN latentpre.judge_rows(source, saved, latentpre.compare_rows(saved -> 'check', counted), bounds);
