-- How far a source's rows have moved from those that a model was fitted on.

-- `counted` is a query for the labelled rows' codes, as an array, and their number, n.
-- A column's distance is the total variation distance between its shares then and now. `noise` is a generous bound on
-- what sampling alone would give. `vanished` has the codes that should be in 30 rows or more, and are in none.
CREATE FUNCTION latentpre.compare_rows(fit jsonb, counted text) RETURNS jsonb
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    found_rows jsonb;
BEGIN
    EXECUTE pg_catalog.format($query$
        WITH combinations AS MATERIALIZED (
            SELECT codes, sum(n)::int8 AS n FROM (%s) AS counted GROUP BY 1
        ), fitted AS (
            SELECT position, counted.code - 1 AS code, counted.n::float8 AS n
            FROM jsonb_array_elements($1 -> 'counts') WITH ORDINALITY AS c (counts, position),
                 jsonb_array_elements_text(counts) WITH ORDINALITY AS counted (n, code)
        ), seen AS (
            SELECT position, code, sum(n)::float8 AS n
            FROM combinations, pg_catalog.unnest(codes) WITH ORDINALITY AS c (code, position) GROUP BY 1, 2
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
            'new_groups', coalesce(sum(n) FILTER (WHERE new_group), 0),
            'unseen_rows', coalesce(sum(n) FILTER (WHERE new_group OR new_value), 0),
            'columns', (SELECT jsonb_agg(by_column ORDER BY position) FROM by_column))
        FROM (
            SELECT n,
                   pg_catalog.to_jsonb(codes[1:jsonb_array_length($1 -> 'groups' -> 0)])
                       NOT IN (SELECT jsonb_array_elements($1 -> 'groups')) AS new_group,
                   EXISTS (SELECT FROM ROWS FROM (pg_catalog.unnest(codes), pg_catalog.unnest($2)) AS c (code, size)
                           WHERE code >= size) AS new_value
            FROM combinations) AS judged
        $query$, counted)
    INTO found_rows USING fit, ARRAY(SELECT jsonb_array_length(c) FROM jsonb_array_elements(fit -> 'counts') AS c);
    RETURN found_rows;
END $$;

-- Refuses rows that the model cannot repair. Returns unseen_rows, unseen, drift and warnings as a run reports them, and
-- `distances` for each column that has moved by more than chance.
CREATE FUNCTION latentpre.judge_rows(source regclass, saved jsonb, compared jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    label text := saved #>> '{model, policy, label}';
    classes jsonb := saved #> '{model, codings, -1, levels}';
    report jsonb;
    unseen text;
    drift text;
    recoded text;
BEGIN
    IF compared -> 'rows' = '0' THEN
        PERFORM latentpre.refuse('%s has 0 rows with a label, and at least 1 is needed; load it first', source::text);
    END IF;
    SELECT jsonb_build_object(
               'unseen_rows', compared -> 'unseen_rows',
               'unseen', coalesce(jsonb_object_agg(name, c.unseen) FILTER (WHERE c.unseen > 0), '{}'),
               'drift', coalesce(jsonb_object_agg(name, distance) FILTER (WHERE distance > 0.1 + noise), '{}'),
               'distances', coalesce(jsonb_object_agg(name, distance) FILTER (WHERE distance > noise), '{}')),
           ' (' || string_agg(format('"%s": %s', name, c.unseen), ', ') FILTER (WHERE c.unseen > 0) || ')',
           string_agg(format('"%s": %s%%', name, round(100 * distance)), ', ') FILTER (WHERE distance > 0.1 + noise),
           string_agg('; "' || name || '" has new values and no row with ' || latentpre.quoted(ARRAY(
               SELECT saved #> '{model, codings}' -> (position - 1) -> 'levels' ->> code FROM unnest(vanished[:5]) AS code
           )) || ', so it may have been recoded', '') FILTER (WHERE c.unseen > 0 AND vanished IS NOT NULL)
    INTO report, unseen, drift, recoded
    FROM jsonb_to_recordset(compared -> 'columns')
         AS c (position integer, name text, unseen bigint, distance float8, noise float8, vanished integer[]);

    IF report -> 'unseen' ? label THEN
        PERFORM latentpre.refuse(
            '%s rows of %s have a class of "%s" that the fit never saw, and the model can only draw %s%s; '
            'spell the labels as before, or run latentpre-db repair to fit again',
            report -> 'unseen' ->> label, source::text, label, latentpre.quoted(latentpre.texts(classes)), recoded);
    ELSIF 2 * (compared -> 'new_groups')::bigint >= (compared -> 'rows')::bigint THEN
        PERFORM latentpre.refuse(
            '%s of the %s rows of %s are in a sensitive group that the fit never saw%s%s; '
            'spell the groups as before, or run latentpre-db repair to fit again',
            compared ->> 'new_groups', compared ->> 'rows', source::text, unseen, recoded);
    END IF;
    RETURN report || jsonb_build_object('warnings', array_remove(ARRAY[
        CASE WHEN compared -> 'unseen_rows' <> '0' THEN format(
            '%s rows have a value or a group that the fit never saw%s%s; %s%s', compared ->> 'unseen_rows', unseen, recoded,
            CASE WHEN saved #>> '{model, settings, method}' <> 'latent'
                 THEN 'such a value was taken to have no effect, so those rows may keep their bias'
                 ELSE 'their labels were redrawn like those of the nearest rows' END,
            ', but ' || latentpre.quoted((latentpre.redrawn(saved))[2:]) || ' may have been left unrepaired in them') END,
        'the data has drifted from the fit (' || drift || ' of the rows have moved); run latentpre-db repair to fit again',
        CASE WHEN classes ? 'NaN' AND saved #>> '{model, codings, -1, value_type}' <> 'text' THEN format(
            'this model draws NaN as a class of "%s"; run latentpre-db repair to have it count as missing', label) END,
        latentpre.policy_change(source, saved)
    ], NULL));
END $$;

CREATE FUNCTION latentpre.check_rows(source regclass, saved jsonb, counted text) RETURNS jsonb
LANGUAGE sql
RETURN latentpre.judge_rows(source, saved, latentpre.compare_rows(saved -> 'check', counted));
