-- Whether a saved model still repairs: each group's odds ratio in some of the output's rows, from a few sums.
--
-- A model's `watch` gives each row p, its chance of one class by its allowed columns. A row with that class counts
-- 1 - p towards a, and any other counts p towards b. A group's a / b over its reference's is then its odds ratio among
-- comparable rows, whatever has happened to the overall rate. Sums of several nights simply add up.

CREATE FUNCTION latentpre.summing_query(watch jsonb, rows text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT format($query$
        SELECT coalesce(jsonb_agg(sums), '[]') FROM (
            SELECT trait ->> 'column' AS column, trait -> 'values' -> codes[position] AS value, sum(n) AS n, sum(w) AS w,
                   sum(hits) AS hits, sum(a) AS a, sum(b) AS b, sum(aa) AS aa, sum(bb) AS bb
            FROM (%s%s%s) AS cells, jsonb_array_elements(%L) WITH ORDINALITY AS traits (trait, position)
            WHERE codes[position] < jsonb_array_length(trait -> 'values') GROUP BY 1, 2
        ) AS sums
        $query$, watch #>> '{query, 0}', rows, watch #>> '{query, 1}', watch -> 'traits')
$$;

CREATE FUNCTION latentpre.added_up(sums jsonb) RETURNS jsonb
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(jsonb_agg(total), '[]') FROM (
        SELECT "column", value, sum(n) AS n, sum(w) AS w, sum(hits) AS hits, sum(a) AS a, sum(b) AS b, sum(aa) AS aa,
               sum(bb) AS bb
        FROM jsonb_to_recordset(sums)
             AS s ("column" text, value text, n float8, w float8, hits float8, a float8, b float8, aa float8, bb float8)
        GROUP BY 1, 2) AS total
$$;

-- Returns the groups with the keys that an audit's have. Half a row is added to a and to b, so that neither is 0.
-- A group is beyond the bound if its 95% interval is, and its ratio is also so many standard errors from 1 that a look
-- every night would find that by chance in about one year in twenty.
CREATE FUNCTION latentpre.judged_ratios(watch jsonb, sums jsonb, bound float8) RETURNS jsonb
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH odds AS (
        SELECT "column", value, n, hits / w AS rate, ln((a + half) / (b + half)) AS log_odds,
               (aa + 2 * half ^ 2) / (a + half) ^ 2 + (bb + 2 * half ^ 2) / (b + half) ^ 2 AS variance,
               trait -> 'reference' = coalesce(to_jsonb(value), 'null') AS reference,
               trait -> 'unknown' @> jsonb_build_array(value) AS unknown,
               n < 0.02 * sum(n) OVER (PARTITION BY "column") AS small
        FROM jsonb_to_recordset(sums)
             AS s ("column" text, value text, n float8, w float8, hits float8, a float8, b float8, aa float8, bb float8)
        JOIN jsonb_array_elements(watch -> 'traits') AS traits (trait)
            ON trait ->> 'column' = "column"
        CROSS JOIN float8(w / n / 2) AS half
    ), ratios AS (
        SELECT own.*, own.log_odds - other.log_odds AS ratio, sqrt(own.variance + other.variance) AS error,
               sqrt(4.85 ^ 2 + 2 * ln(greatest(count(other.n) OVER (), 1))) AS z
        FROM odds AS own LEFT JOIN odds AS other ON other.column = own.column AND other.reference AND NOT own.reference
    )
    SELECT coalesce(jsonb_agg(jsonb_build_object(
        'columns', ARRAY["column"], 'values', ARRAY[value], 'rows', n, 'outcome', watch -> 'outcome', 'rate', rate,
        'reference', reference, 'unknown', unknown, 'small', small,
        'odds_ratio', exp(ratio), 'low', exp(ratio - 1.96 * error), 'high', exp(ratio + 1.96 * error),
        'verdict', CASE WHEN abs(ratio) > greatest(ln(bound) + 2 * error, z * error) THEN 'beyond'
                        WHEN abs(ratio) + 2 * error <= ln(bound) THEN 'within'
                        WHEN NOT reference THEN 'undecided' END
    ) ORDER BY "column", n DESC, value), '[]') FROM ratios
$$;

CREATE FUNCTION latentpre.judged_groups(watch jsonb, sums jsonb, bound float8) RETURNS jsonb
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN watch ? 'max_gap' THEN latentpre.judged_gaps(watch, sums)
            ELSE latentpre.judged_ratios(watch, sums, bound) END;

CREATE FUNCTION latentpre.stop_as_stale(finding text, groups jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE check_violation USING CONSTRAINT = 'stale_model', COLUMN = groups::text, MESSAGE = format(
        E'the saved model no longer repairs these rows, so nothing was published\n  %s\n  %s', finding,
        'find out why the decisions have changed, and run `latentpre-db repair` to fit again');
END $$;

-- Stops if a group is beyond the bound in these sums, and else returns the groups. `stage` is their key in the history.
CREATE FUNCTION latentpre.hold_to_bound(watch jsonb, sums jsonb, bound float8, stage text, among text) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    groups jsonb := latentpre.judged_groups(watch, sums, coalesce(bound, 1.25));
BEGIN
    PERFORM latentpre.stop_as_stale(format(
        '%s = %s has %s %s, and the bound is %s', columns ->> 0, coalesce("values" ->> 0, 'NULL'),
        CASE WHEN gap IS NULL
             THEN format('an odds ratio of %s (%s to %s) for "%s"', round(odds_ratio, 2), round(low, 2), round(high, 2), outcome)
             ELSE concat('a gap of ', round(gap, greatest(2 - floor(log(abs(gap)))::integer, 0)),
                         ' (' || round(gap_percent, 1) || '%)') END,
        among, coalesce(watch ->> 'max_gap', bound::text)
    ), jsonb_build_object(stage, groups))
    FROM jsonb_to_recordset(groups)
         AS g (columns jsonb, "values" jsonb, odds_ratio numeric, low numeric, high numeric, outcome text, verdict text,
               gap numeric, gap_percent numeric)
    WHERE verdict = 'beyond' AND bound IS NOT NULL;
    RETURN groups;
END $$;

-- The same for the impact ratios of the known groups with 2% of the rows. With no favourable class named, a label of
-- two classes has to meet the bound in both.
CREATE FUNCTION latentpre.hold_to_impact(watch jsonb, groups jsonb, least_ratio float8) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT latentpre.stop_as_stale(format(
        '%s = %s has an impact ratio of %s, and the bound is %s', columns ->> 0, "values" ->> 0, round(ratio, 3),
            least_ratio
    ), jsonb_build_object('after', groups))
    FROM (
        SELECT columns, "values", share / nullif(max(share) OVER (PARTITION BY columns, side), 0) AS ratio
        FROM jsonb_to_recordset(groups) AS g (columns jsonb, "values" jsonb, rate numeric, unknown boolean, small boolean),
             unnest(ARRAY[rate, CASE WHEN (watch -> 'either_way')::boolean THEN 1 - rate END])
                 WITH ORDINALITY AS s (share, side)
        WHERE NOT unknown AND NOT small
    ) AS rated WHERE ratio < least_ratio - 1e-12
$$;

-- `nights` has the sums of each run's new rows since the fit, tonight's first. Holds every stretch that ends tonight to
-- the bound, so that neither a long table nor a long fair past hides a change. Returns the nights to keep.
CREATE FUNCTION latentpre.watch_nights(watch jsonb, nights jsonb, bound float8) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    apart CONSTANT integer := 30;  -- earlier runs are kept as one
    sums jsonb := '[]';
BEGIN
    FOR i IN 0 .. jsonb_array_length(nights) - 1 LOOP
        sums := latentpre.added_up(sums || (nights -> i));
        PERFORM latentpre.hold_to_bound(watch, sums, bound, 'new', CASE
            WHEN i = 0 THEN 'in the rows that are new in this run'
            WHEN i = jsonb_array_length(nights) - 1 THEN 'in the rows that came since the fit'
            ELSE format('in the rows that the last %s runs brought', i + 1) END);
    END LOOP;
    IF jsonb_array_length(nights) > apart + 1 THEN
        nights := jsonb_set(nights - (apart + 1), ARRAY[apart::text],
            latentpre.added_up((nights -> apart) || (nights -> (apart + 1))));
    END IF;
    RETURN nights;
END $$;
