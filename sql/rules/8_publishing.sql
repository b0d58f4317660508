-- Making an output show the drawn rows.

-- Drops a relation that latentpre.check_may_drop has passed. Returns its grants and its comments, each as a statement
-- with the column that it is about, if any.
CREATE FUNCTION latentpre.drop_relation(relation regclass) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    statements jsonb := (
        WITH parts (number, name, acl) AS (
            SELECT 0, NULL, relacl FROM pg_class WHERE oid = relation
            UNION ALL
            SELECT attnum, attname, attacl FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
        )
        SELECT coalesce(jsonb_agg(ARRAY[statement, name::text]), '[]') FROM parts, LATERAL (
            SELECT format('GRANT %s %s ON %s TO %I %s', privilege_type, '(' || quote_ident(name) || ')', relation,
                          latentpre.role_name(grantee), CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
            FROM aclexplode(acl) WHERE latentpre.role_name(grantee) <> latentpre.owner_of(relation)
            UNION ALL
            SELECT format('COMMENT ON %s IS %L', concat(CASE number WHEN 0 THEN 'RELATION ' ELSE 'COLUMN ' END, relation,
                                                        '.' || quote_ident(name)), comment)
            FROM col_description(relation, number) AS comment WHERE comment IS NOT NULL) AS own (statement));
BEGIN
    EXECUTE format('DROP %s %s', replace(latentpre.kind_of(relation), 'partitioned ', ''), relation);
    RETURN statements;
END $$;

-- Gives a relation what its predecessor had, in place of the default privileges.
CREATE FUNCTION latentpre.inherit(relation regclass, statements jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    statement text;
BEGIN
    PERFORM latentpre.close_off(relation);
    FOR statement IN SELECT each ->> 0 FROM jsonb_array_elements(statements) AS each
                     WHERE each ->> 1 IS NULL OR each ->> 1 = ANY (latentpre.column_names(relation)) LOOP
        EXECUTE regexp_replace(statement, '^COMMENT ON RELATION', 'COMMENT ON ' || latentpre.kind_of(relation));
    END LOOP;
END $$;

-- Makes a new table of the staged rows. A permanent staging table becomes the output, which saves a copy.
-- Returns notices.
CREATE FUNCTION latentpre.create_table(output text[], wanted text[], key text[], staged regclass) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := latentpre.full_name(output);
    flag text;
BEGIN
    IF (SELECT relpersistence FROM pg_class WHERE oid = staged) = 'p' THEN
        FOREACH flag IN ARRAY latentpre.without(latentpre.column_names(staged), wanted) LOOP
            EXECUTE format('ALTER TABLE %s DROP %I', staged, flag);
        END LOOP;
        EXECUTE format('ALTER TABLE %s RENAME TO %I', staged, output[2]);
    ELSE
        EXECUTE format('CREATE TABLE %s AS SELECT %s FROM %s', name, latentpre.listed(wanted), staged);
    END IF;
    IF key <> '{}' AND latentpre.primary_key(name::regclass) = '{}' THEN
        EXECUTE format('ALTER TABLE %s ADD PRIMARY KEY (%s)', name, latentpre.listed(key));
    END IF;
    RETURN latentpre.warn_subscribers(name::regclass, name || ' is a new table');
END $$;

CREATE FUNCTION latentpre.hash(content text) RETURNS text
LANGUAGE sql STABLE
RETURN encode(sha256(textsend(content)), 'hex');

-- Writes a view, unless it is as `definition` says, since that holds up its readers. Returns the new definition.
CREATE FUNCTION latentpre.define_view(
    output text[], columns text[], source regclass, saved jsonb, earlier jsonb, definition text
) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.full_name(output);
    existing regclass := latentpre.find(output[1], output[2]);
    -- A view can only gain columns at its end.
    names text[] := latentpre.column_names(existing) || latentpre.without(columns, latentpre.column_names(existing));
    query text := latentpre.view_query(source, saved, earlier, names);
    -- A view follows its table through a rename, so the same text can stand for another table.
    wanted text := source::oid::text || query;
    propagation text := current_setting('citus.enable_ddl_propagation', true);
BEGIN
    IF definition = latentpre.hash(wanted || pg_get_viewdef(existing::oid)) THEN
        RETURN definition;
    END IF;
    PERFORM latentpre.check_may_create(output[1]);
    PERFORM set_config('citus.enable_ddl_propagation', 'off', true) WHERE propagation <> '';
    -- CREATE OR REPLACE would reset options such as security_barrier.
    EXECUTE pg_catalog.format('CREATE %s VIEW %s %s AS %s', CASE WHEN existing IS NOT NULL THEN 'OR REPLACE' END, name, (
        SELECT 'WITH (' || string_agg(pg_catalog.format('%I = %L', option_name, option_value), ', ') || ')'
        FROM pg_class, pg_options_to_table(reloptions) WHERE oid = existing::oid), query);
    PERFORM set_config('citus.enable_ddl_propagation', propagation, true) WHERE propagation <> '';
    RETURN latentpre.hash(wanted || pg_get_viewdef(name::regclass::oid));
END $$;

-- Writes an output as plan_output decided. A table gets the `staged` rows, or else those that the model draws now.
-- Returns its `notices`, a view's `definition`, what latentpre.write_changes does, and the `record` for its next run.
CREATE FUNCTION latentpre.publish(
    source regclass, plan jsonb, saved jsonb, staged regclass, earlier jsonb DEFAULT NULL, definition text DEFAULT NULL
) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    output text[] := latentpre.texts(plan -> 'output');
    name text := latentpre.full_name(output);
    relation regclass := (plan ->> 'existing')::oid;
    ours boolean := plan -> 'ours';
    in_place boolean := plan -> 'in_place';
    columns text[] := latentpre.texts(plan -> 'columns');
    key text[] := latentpre.output_key(source, saved);
    by_default text[] := latentpre.texts(plan #> '{written, by_default}');
    mark text := latentpre.mark(latentpre.name_of(source));
    notices jsonb := latentpre.warn_of_left_out(name, plan -> 'left_out', plan #> '{written, left_out}');
    readers text[] := latentpre.grantees(relation);
    inherited jsonb;
    refilled jsonb;
BEGIN
    IF to_regclass(name) IS DISTINCT FROM relation THEN
        RAISE serialization_failure USING MESSAGE = pg_catalog.format('%s was made or replaced during the run', name);
    ELSIF relation IS NOT NULL AND NOT in_place THEN
        inherited := latentpre.drop_relation(relation);
    END IF;

    IF plan ->> 'kind' = 'view' THEN
        definition := latentpre.define_view(output, columns, source, saved, earlier, definition);
    ELSIF NOT in_place THEN
        notices := notices || latentpre.create_table(output, columns, key, staged);
    ELSE
        refilled := latentpre.refill(relation, source, saved, plan, staged);
        notices := notices || (refilled -> 'notices');
    END IF;

    relation := name::regclass;
    IF NOT ours THEN
        -- Whoever could read another relation of this name was not given these rows.
        by_default := latentpre.grantees(relation);
        notices := notices || latentpre.notice('closed_to_roles', 'the grants of the former ' || name || ' went with it; '
            'if they should have the new one, run: GRANT SELECT ON ' || name || ' TO '
            || latentpre.listed(latentpre.without(readers, by_default)));
    ELSIF NOT in_place THEN
        PERFORM latentpre.inherit(relation, inherited);
    END IF;
    notices := notices || latentpre.close_to_outsiders(relation, source, by_default);
    -- A comment of the user's own stays.
    IF NOT ours OR (latentpre.is_marked(relation) AND obj_description(relation::oid, 'pg_class') <> mark) THEN
        EXECUTE pg_catalog.format('COMMENT ON %s %s IS %L', plan ->> 'kind', name, mark);
    END IF;
    RETURN pg_catalog.jsonb_build_object(
        'notices', notices || latentpre.review(relation, source, saved), 'definition', definition,
        'written', refilled -> 'written', 'fresh', refilled -> 'fresh',
        'record', pg_catalog.jsonb_build_object(
            'columns', columns, 'key', key, 'left_out', plan -> 'left_out',
            'by_default', latentpre.among(by_default, latentpre.grantees(relation))));
END $$;
