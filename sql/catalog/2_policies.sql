-- Policies. Those who can read a table see its policy, and may give it one. Its author or the table's owner changes it.

CREATE OR REPLACE VIEW latentpre.policies WITH (security_barrier) AS
SELECT coalesce(latentpre.name_of(relation), format('%I.%I', source_schema, source_name)) AS source,
       policy ->> 'label' AS label,
       ARRAY(SELECT jsonb_array_elements_text(policy -> 'sensitive')) AS sensitive,
       ARRAY(SELECT jsonb_array_elements_text(policy -> 'inadmissible')) AS inadmissible,
       ARRAY(SELECT jsonb_array_elements_text(policy -> 'admissible')) AS admissible,
       ARRAY(SELECT jsonb_array_elements_text(policy -> 'additional')) AS additional,
       policy, set_by, set_at
FROM latentpre.stored_policies, latentpre.locate(source_schema, source_name, source) AS relation
WHERE latentpre.is_role(current_user, set_by, set_by_id) OR latentpre.may_read(relation);

-- To add to.
CREATE VIEW latentpre.readable_policies WITH (security_barrier) AS
SELECT source_schema, source_name, source, policy, set_by_id FROM latentpre.stored_policies
WHERE set_by_id = latentpre.role_id(current_user) AND latentpre.may_read(latentpre.find(source_schema, source_name))
  AND source = latentpre.id_of(latentpre.find(source_schema, source_name))
WITH CHECK OPTION;

-- To remove from.
CREATE VIEW latentpre.my_policies WITH (security_barrier) AS
SELECT source_schema, source_name, source, latentpre.locate(source_schema, source_name, source) AS relation
FROM latentpre.stored_policies
WHERE latentpre.is_role(current_user, set_by, set_by_id)
   OR pg_has_role(latentpre.owner_of(latentpre.locate(source_schema, source_name, source)), 'USAGE');

-- To note where a table is now. It must not let a role put a policy in wait for a table that it could not make itself.
CREATE VIEW latentpre.movable_policies WITH (security_barrier) AS
SELECT * FROM latentpre.my_policies
WHERE latentpre.may_read(relation) AND (latentpre.with_id(source) IS NULL OR latentpre.may_read(latentpre.with_id(source)))
  AND (latentpre.find(source_schema, source_name) IS NOT NULL
       OR source_schema IN (SELECT nspname FROM pg_namespace WHERE has_schema_privilege(oid, 'CREATE')))
WITH CHECK OPTION;

CREATE FUNCTION latentpre.policy_of(names text[]) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT policy FROM latentpre.policies WHERE source = latentpre.full_name(names) ORDER BY set_at DESC LIMIT 1
$$;

-- Brings the name and the id of a policy's table up to date, so that the next rename or restore does not lose it.
CREATE FUNCTION latentpre.follow_policy(source regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    UPDATE latentpre.movable_policies AS p SET (source_schema, source_name, source) = (names[1], names[2], id)
    FROM latentpre.names_of($1) AS names, latentpre.id_of($1) AS id
    WHERE relation = $1 AND (source_schema, source_name, p.source) IS DISTINCT FROM (names[1], names[2], id)
$$;

-- Returns whether there was a policy.
CREATE FUNCTION latentpre.remove_policy(schema_name text, table_name text) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := latentpre.full_name(ARRAY[schema_name, table_name]);
    removed boolean;
    author text;
BEGIN
    DELETE FROM latentpre.my_policies
    WHERE coalesce(latentpre.names_of(relation), ARRAY[source_schema, source_name]) = ARRAY[schema_name, table_name];
    removed := FOUND;
    SELECT set_by INTO author FROM latentpre.policies WHERE source = name;
    IF FOUND THEN
        PERFORM latentpre.refuse('no_privilege',
            'the policy of %s was set by %I; change it as that role, or as the table''s owner', name, author);
    END IF;
    RETURN removed;
END $$;

CREATE FUNCTION latentpre.set_policy(
    source regclass,
    label text,
    sensitive text[],
    inadmissible text[] DEFAULT '{}',
    admissible text[] DEFAULT '{}',
    additional text[] DEFAULT '{}',
    positive text DEFAULT NULL,
    key text[] DEFAULT '{}',
    categorical text[] DEFAULT '{}',
    edges jsonb DEFAULT '{}',
    settings jsonb DEFAULT '{}',
    keep text[] DEFAULT '{}',
    unknown text[] DEFAULT '{}',
    sensitive_probabilities jsonb DEFAULT '{}',
    weight text DEFAULT NULL,
    cluster text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    names text[] := latentpre.names_of(source);
    traits text[] := latentpre.traits(sensitive_probabilities);
    roles text[] := label || latentpre.without(sensitive, traits) || latentpre.probabilities(sensitive_probabilities)
        || inadmissible || admissible || additional || array_remove(ARRAY[weight], NULL);
    mistakes text[] := '{}';
BEGIN
    IF NOT latentpre.may_read(source) THEN
        RAISE insufficient_privilege USING MESSAGE = format('%I may not read %s', current_user, source),
            HINT = format('Ask its owner for: GRANT SELECT ON %s TO %I', source, current_user);
    END IF;
    sensitive := sensitive || latentpre.without(traits, coalesce(sensitive, '{}'));
    IF label IS NULL OR coalesce(cardinality(sensitive), 0) = 0 OR coalesce(cardinality(admissible || additional), 0) = 0
    THEN
        mistakes := ARRAY['a policy needs a label, a sensitive column, and an admissible or additional column'];
    END IF;
    IF jsonb_typeof(edges) IS DISTINCT FROM 'object' OR jsonb_typeof(settings) IS DISTINCT FROM 'object' THEN
        mistakes := mistakes || 'edges and settings must be JSON objects, such as {"seed": 1}'::text;
        edges := '{}';
    END IF;
    IF jsonb_typeof(sensitive_probabilities) IS DISTINCT FROM 'object' THEN
        mistakes := mistakes || 'sensitive_probabilities must be a JSON object, such as {"race": ["p_a", "p_b"]}'::text;
    END IF;
    WITH given AS (
        SELECT name, position <= cardinality(roles) AS is_role,
               (SELECT min(attname::text) FROM pg_attribute
                WHERE attrelid = source AND attnum > 0 AND NOT attisdropped AND lower(attname) = lower(name)
                HAVING count(*) = 1) AS alike,
               (SELECT attname::text FROM pg_attribute
                WHERE attrelid = source AND attnum > 0 AND NOT attisdropped AND attname::text = name) AS exact
        FROM unnest(roles || key || categorical || keep || ARRAY(SELECT jsonb_object_keys(edges))
                    || array_remove(ARRAY[cluster], NULL))
             WITH ORDINALITY AS g (name, position)
    )
    SELECT mistakes
        || ARRAY(SELECT format('there is no column "%s"; check the spelling', name)
                 FROM given WHERE coalesce(exact, alike) IS NULL)
        || ARRAY(SELECT format('"%s" has two roles; give it one', coalesce(exact, alike))
                 FROM given WHERE is_role AND coalesce(exact, alike) IS NOT NULL
                 GROUP BY coalesce(exact, alike) HAVING count(*) > 1)
    INTO mistakes;
    IF cardinality(mistakes) > 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = format('the policy does not fit %s', source),
            DETAIL = array_to_string(mistakes, E'\n'), CONSTRAINT = 'bad_policy';
    END IF;

    PERFORM latentpre.remove_policy(names[1], names[2]);
    INSERT INTO latentpre.readable_policies (source_schema, source_name, source, policy, set_by_id)
    SELECT names[1], names[2], latentpre.id_of(set_policy.source), jsonb_object_agg(entry.key, entry.value),
           latentpre.role_id(current_user)
    FROM jsonb_each(settings || jsonb_build_object(
        'label', label, 'sensitive', sensitive, 'inadmissible', inadmissible, 'admissible', admissible,
        'additional', additional, 'positive', positive, 'key', set_policy.key, 'categorical', categorical, 'edges', edges,
        'keep', keep, 'unknown', set_policy.unknown, 'sensitive_probabilities', sensitive_probabilities,
        'weight', weight, 'cluster', cluster
    )) AS entry
    WHERE entry.value NOT IN ('null', '[]', '{}');
END $$;

-- The columns that an output of this source is to keep: those that its model names, and those that its policy does now.
CREATE FUNCTION latentpre.kept_columns(source regclass, saved jsonb) RETURNS text[]
LANGUAGE sql STABLE
RETURN latentpre.texts(saved #> '{model, policy, keep}')
    || latentpre.texts(latentpre.policy_of(latentpre.names_of(source)) -> 'keep');

-- Returns a warning if the source's stored policy has been changed since the fit, to something that the model does not
-- follow, or else NULL. Where flags overrode the stored policy at the fit, that is no change.
CREATE FUNCTION latentpre.policy_change(source regclass, saved jsonb) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH parts AS (
        SELECT key, position, side,
               array_to_string(ARRAY(
                   SELECT coalesce(item #>> '{}', '') FROM jsonb_path_query(policy -> key, '$[*] ? (@ != null)') AS item
                   WHERE item <> '{}' ORDER BY lower(item::text)), ', ') AS value
        FROM unnest('{label, sensitive, inadmissible, admissible, additional, positive, key, categorical, edges}'::text[]
                    || '{sensitive_probabilities, weight, cluster, method, strength}')
             WITH ORDINALITY AS keys (key, position),
             (VALUES ('now', latentpre.policy_of(latentpre.names_of(source))), ('then', saved #> '{model, stored_policy}'),
                     ('model', (saved #> '{model, policy}') || (saved #> '{model, settings}'))) AS sides (side, policy)
        WHERE policy IS NOT NULL
    )
    SELECT format('the stored policy of %s has changed since the fit (', latentpre.name_of(source))
           || string_agg(format('%s is now [%s], and the model has [%s]', key, now.value, model.value), '; '
                         ORDER BY now.position)
           || '); run latentpre-db repair to follow it'
    FROM parts AS now JOIN parts AS model USING (key)
    WHERE (now.side, model.side) = ('now', 'model')
      AND lower(now.value) NOT IN (SELECT lower(value) FROM parts WHERE key = now.key AND side <> 'now')
$$;
