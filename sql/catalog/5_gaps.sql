-- Whether a saved model of an amount still repairs: each group's gap in some of the output's rows, from the same sums.
--
-- Its `watch` gives each row p, the amount to expect by its allowed columns. `hits` adds up the amounts, b the p, and
-- a and aa their differences and the squares of those, all weighted. bb adds up the squared weights.
-- A group is expected to lie as far above its p as the reference
-- does: by the same factor if amounts have one sign, so that a raise for all is no gap, and else by the same sum.

-- Returns the model, with the output's --max-gap in place of the usual one.
CREATE FUNCTION latentpre.with_gap_bound(saved jsonb, bounds jsonb) RETURNS jsonb
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN saved -> 'watch' ? 'max_gap' AND bounds ? 'max_gap'
            THEN jsonb_set(saved, '{watch, max_gap}', bounds -> 'max_gap') ELSE saved END;

-- As latentpre.judged_ratios. With under 30 rows on a side, their spread is too uncertain for a verdict.
CREATE FUNCTION latentpre.judged_gaps(watch jsonb, sums jsonb) RETURNS jsonb
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH means AS (
        SELECT "column", value, n, hits / w AS mean, b / w AS expected,
               greatest(aa - (a / w) ^ 2 * bb, 0) / w ^ 2 * n / greatest(n - 1, 1) AS variance,
               trait -> 'reference' = coalesce(to_jsonb(value), 'null') AS reference,
               trait -> 'unknown' @> jsonb_build_array(value) AS unknown,
               n < 0.02 * sum(n) OVER (PARTITION BY "column") AS small
        FROM jsonb_to_recordset(sums)
             AS s ("column" text, value text, n float8, w float8, hits float8, a float8, b float8, aa float8, bb float8)
        JOIN jsonb_array_elements(watch -> 'traits') AS traits (trait) ON trait ->> 'column' = "column"
    ), gaps AS (
        SELECT own.*, base, own.mean - base AS gap, sqrt(own.variance + factor ^ 2 * other.variance) AS error,
               sqrt(4.85 ^ 2 + 2 * ln(greatest(count(other.n) OVER (), 1))) AS z,
               rtrim(watch ->> 'max_gap', '%')::float8
                   * CASE WHEN right(watch ->> 'max_gap', 1) = '%' THEN abs(base) / 100 ELSE 1 END AS most
        FROM means AS own
        LEFT JOIN means AS other
            ON other.column = own.column AND other.reference AND NOT own.reference AND least(own.n, other.n) >= 30,
        LATERAL (SELECT CASE WHEN (watch -> 'of_one_sign')::boolean AND own.expected * other.expected > 0
                             THEN own.expected / other.expected ELSE 1 END) AS scaled (factor),
        LATERAL (SELECT own.expected + factor * (other.mean - other.expected)) AS comparable (base)
    )
    SELECT coalesce(jsonb_agg(jsonb_build_object(
        'columns', ARRAY["column"], 'values', ARRAY[value], 'rows', n, 'reference', reference, 'unknown', unknown,
        'small', small, 'gap', gap, 'gap_low', gap - 1.96 * error, 'gap_high', gap + 1.96 * error,
        'gap_percent', CASE WHEN (watch -> 'of_one_sign')::boolean THEN 100 * gap / nullif(abs(base), 0) END,
        'verdict', CASE WHEN abs(gap) > greatest(most + 2 * error, z * error) THEN 'beyond'
                        WHEN abs(gap) + 2 * error <= most THEN 'within' WHEN NOT reference THEN 'undecided' END
    ) ORDER BY "column", n DESC, value), '[]') FROM gaps
$$;
