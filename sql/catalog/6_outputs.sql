-- Outputs, and the models that each keeps.

-- An output is known by its id. After a restore it is the relation of its name, if that has an output's comment: any
-- other may be a table of the user's. Release 1's dumps of an extension have the name of a living output for an id.
CREATE FUNCTION latentpre.locate_output(schema_name text, table_name text, id text, comment text) RETURNS regclass
LANGUAGE sql STABLE
RETURN coalesce(latentpre.with_id(id), (
    SELECT named FROM latentpre.find(schema_name, table_name) AS named
    WHERE latentpre.is_marked(named) OR obj_description(named::oid, 'pg_class') = comment OR id = latentpre.name_of(named)));

-- `relation` is NULL where the output has been dropped. Its models stay, so that it can be made again.
CREATE VIEW latentpre.located_outputs AS
SELECT model, output, output_schema, output_name, source_schema, source_name, source, home, run, earlier, kind, comment,
       definition, method, weight_column, written, bounds, nights,
       latentpre.owner_of(latentpre.find('latentpre_models', coalesce(home, model))) AS owner,
       latentpre.locate_output(output_schema, output_name, output, comment) AS relation,
       latentpre.locate(source_schema, source_name, source) AS source_relation,
       jsonb_build_array(jsonb_build_object('model', model, 'home', home, 'run', run)) || earlier AS models
FROM latentpre.outputs;

CREATE VIEW latentpre.known_outputs AS
SELECT model, output_schema, output_name, source_schema, source_name, kind, method, weight_column, owner, relation,
       source_relation, models
FROM latentpre.located_outputs;

CREATE VIEW latentpre.my_outputs WITH (security_barrier) AS
SELECT * FROM latentpre.located_outputs WHERE owner = current_user
WITH CHECK OPTION;

-- Returns the key of this role's entry for an output: the relation that has the name, or a dropped one that had it.
CREATE FUNCTION latentpre.entry_of(names text[]) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT model FROM latentpre.my_outputs
    WHERE coalesce(latentpre.names_of(relation), ARRAY[output_schema, output_name]) = names
    ORDER BY latentpre.with_id(output) IS NULL, relation IS NULL, run DESC LIMIT 1
$$;

-- Brings the names and ids of this role's outputs up to date, so that the next rename or restore does not lose them.
-- So it does for their source, if that is the one which the user has just named.
CREATE FUNCTION latentpre.follow_outputs(named regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    UPDATE latentpre.my_outputs
    SET (output_schema, output_name, output) =
        (SELECT names[1], names[2], latentpre.id_of(relation) FROM latentpre.names_of(relation) AS names)
    WHERE relation IS NOT NULL
      AND (ARRAY[output_schema, output_name], output) <> (latentpre.names_of(relation), latentpre.id_of(relation));
    UPDATE latentpre.my_outputs SET (source_schema, source_name, source) = (names[1], names[2], id)
    FROM latentpre.names_of(named) AS names, latentpre.id_of(named) AS id
    WHERE source_relation = named AND (source_schema, source_name, source) IS DISTINCT FROM (names[1], names[2], id)
$$;

-- Removes an output's entry, with its models.
CREATE FUNCTION latentpre.forget_output(entry text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM latentpre.remove_model(each) FROM latentpre.my_outputs, jsonb_array_elements(models) AS each
    WHERE model = entry;
    DELETE FROM latentpre.my_outputs WHERE model = entry;
END $$;

-- Publishes an output with a saved model, and makes that model its own. It keeps the four that it used before.
-- `entry` is the key of the output's entry, if it has one, and `source_names` what to record as its source.
-- `bounds` are those that it keeps from now on. If the model is the one that it had, the rows that have come since the
-- fit are held to `odds_bound`. Returns what latentpre.publish does, and tonight's groups as `new`.
CREATE FUNCTION latentpre.publish_saved(
    source regclass, source_names text[], plan jsonb, entry text, kept jsonb, staged regclass, bounds jsonb,
    odds_bound float8
) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    names text[] := latentpre.texts(plan -> 'output');
    old latentpre.my_outputs;
    saved jsonb := latentpre.with_gap_bound(latentpre.saved_model(kept), bounds);
    earlier jsonb;
    before jsonb;
    notices jsonb := '[]';
    done jsonb;
    made regclass;
    nights jsonb := '[]';
BEGIN
    SELECT * INTO old FROM latentpre.my_outputs WHERE model = entry;
    SELECT coalesce(jsonb_agg(each ORDER BY position), '[]') INTO earlier FROM (
        SELECT each, position FROM jsonb_array_elements(old.models) WITH ORDINALITY AS m (each, position)
        WHERE each -> 'model' <> kept -> 'model' ORDER BY position LIMIT 4) AS latest;

    -- Citus has no snapshot across nodes, so there the earlier model would serve nobody.
    IF plan ->> 'kind' = 'view' AND (plan -> 'in_place')::boolean AND saved #>> '{draw, shard_key}' IS NULL THEN
        BEGIN
            before := coalesce(nullif(old.models -> 0, kept), earlier -> 0);
            before := CASE WHEN before IS NOT NULL THEN latentpre.usable_model(before) END;
        EXCEPTION WHEN invalid_parameter_value THEN
            before := NULL;
        END;
        IF before #> '{model, key}' = '[]' OR latentpre.misfits(source, before) <> '{}'
           OR latentpre.weight_column(before) <> coalesce(latentpre.weight_column(saved), '') THEN
            before := NULL;
        END IF;
    END IF;
    IF plan ->> 'kind' = 'table' THEN
        saved := latentpre.for_parallel_workers(saved);
    END IF;
    IF old.models @> pg_catalog.jsonb_build_array(kept - 'home') THEN
        notices := latentpre.warn_of_new_identity(old.relation, source, saved);
    END IF;
    IF old.model = kept ->> 'model' AND saved ? 'watch' THEN
        nights := old.nights;
        plan := plan || pg_catalog.jsonb_build_object('summary', latentpre.summing_query(
            saved -> 'watch', '(SELECT * FROM pg_temp.latentpre_changes WHERE "latentpre fresh")'));
    END IF;
    done := latentpre.publish(source, plan, saved, staged, before, old.definition);
    IF done -> 'fresh' NOT IN ('null', '[]') THEN
        nights := latentpre.watch_nights(
            saved -> 'watch', pg_catalog.jsonb_build_array(done -> 'fresh') || nights, odds_bound);
        done := done || pg_catalog.jsonb_build_object(
            'new', latentpre.judged_groups(saved -> 'watch', done -> 'fresh', coalesce(odds_bound, 1.25)));
    END IF;

    PERFORM latentpre.remove_model(each) FROM jsonb_array_elements(old.models) AS each
    WHERE each <> kept AND NOT earlier @> pg_catalog.jsonb_build_array(each);
    DELETE FROM latentpre.my_outputs WHERE model = entry;
    made := latentpre.full_name(names);
    INSERT INTO latentpre.my_outputs (
        model, home, run, earlier, output, output_schema, output_name, source, source_schema, source_name,
        kind, comment, definition, method, weight_column, written, bounds, nights)
    VALUES (kept ->> 'model', kept ->> 'home', (kept ->> 'run')::bigint, earlier,
            latentpre.id_of(made), names[1], names[2], latentpre.id_of(source), source_names[1], source_names[2],
            plan ->> 'kind', obj_description(made::oid, 'pg_class'), done ->> 'definition',
            saved #>> '{model, settings, method}', latentpre.weight_column(saved), done -> 'record', bounds, nights);
    RETURN done || pg_catalog.jsonb_build_object('notices', notices || (done -> 'notices'));
END $$;
