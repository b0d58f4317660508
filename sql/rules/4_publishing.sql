-- Making an output show the drawn rows. Each function here returns warnings, unless it says otherwise.

-- Returns the publications that carry a table's rows, or with `deletes` only those that carry its deletions.
CREATE FUNCTION latentpre.publications(relation regclass, deletes boolean DEFAULT false) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(SELECT pubname::text FROM pg_publication JOIN pg_publication_tables USING (pubname)
                 WHERE ARRAY[schemaname::text, tablename::text] = latentpre.names_of(relation)
                   AND (pubdelete OR NOT deletes) ORDER BY 1)
$$;

-- Logical replication carries no change to a table's definition.
CREATE FUNCTION latentpre.warn_subscribers(relation regclass, change text) RETURNS text[]
LANGUAGE sql STABLE
RETURN array_remove(ARRAY[
    change || ', and is in the publication ' || latentpre.quoted(latentpre.publications(relation))
    || '; a subscriber stops until it has the same definition, so give it that now'], NULL);

-- Removes a table's own rows. DELETE is safe for every reader, which TRUNCATE and a rename are not.
CREATE FUNCTION latentpre.empty_table(relation regclass) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
    publications text[] := latentpre.publications(relation, deletes => true);
    by_whole_row boolean := (SELECT relreplident = 'f' FROM pg_class WHERE oid = relation::oid);
    too_hard boolean;
BEGIN
    IF publications <> '{}' AND pg_get_replica_identity_index(relation) IS NULL THEN
        -- Without a key a subscriber scans its table for each deleted row, and stops at a type such as json.
        BEGIN
            EXECUTE pg_catalog.format('SELECT DISTINCT * FROM ONLY %s LIMIT 0', relation);
            EXECUTE pg_catalog.format('SELECT count(*) > 10000 AND NOT $1 FROM ONLY %s', relation)
            INTO too_hard USING by_whole_row;
        EXCEPTION WHEN undefined_function THEN
            too_hard := true;
        END;
        IF too_hard AND (SELECT bool_and(pubtruncate) FROM pg_publication WHERE pubname::text = ANY (publications)) THEN
            EXECUTE pg_catalog.format('TRUNCATE ONLY %s', relation);
            RETURN ARRAY[pg_catalog.format(
                '%s is published and has no key, so it was truncated: its readers wait for the commit, and one with an '
                'older snapshot finds it empty; give it a --key', latentpre.name_of(relation))];
        ELSIF NOT by_whole_row THEN
            EXECUTE pg_catalog.format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', relation);
        END IF;
    END IF;
    EXECUTE pg_catalog.format('DELETE FROM ONLY %s', relation);
    RETURN '{}';
END $$;

-- Returns an output's primary key: the source's own if that still identifies a row, else the model's key.
CREATE FUNCTION latentpre.output_key(source regclass, saved jsonb) RETURNS text[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key text[] := latentpre.primary_key(source);
BEGIN
    IF key = '{}' OR latentpre.has_children(source) OR key && latentpre.changing_columns(source, saved) THEN
        key := latentpre.texts(saved #> '{model, key}');
    END IF;
    IF key = '{}' OR saved #>> '{draw, shard_key}' <> ALL (key) THEN
        RETURN '{}';
    END IF;
    RETURN array_remove(key || latentpre.copy_column(source, latentpre.copies(saved)), NULL);
END $$;

-- Gives a table the source's columns and key, and these rows.
CREATE FUNCTION latentpre.refill(output regclass, source regclass, saved jsonb, rows text) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.name_of(output);
    wanted text[] := latentpre.output_names(source, saved);
    -- A column with a default is one that users added, since ours have none.
    dropped text[] := ARRAY(SELECT c.name FROM latentpre.columns_of(output) AS c
                            WHERE c.name <> ALL (wanted) AND NOT has_default);
    key text[] := latentpre.output_key(source, saved);
    new_key boolean := key NOT IN ('{}', latentpre.primary_key(output));
    changes text[] :=
        ARRAY(SELECT 'DROP CONSTRAINT ' || quote_ident(conname) FROM pg_constraint
              WHERE conrelid = output::oid AND contype = 'p' AND new_key)
        || ARRAY(SELECT 'DROP ' || quote_ident(gone) FROM pg_catalog.unnest(dropped) AS gone)
        || ARRAY(SELECT pg_catalog.format('ADD %I %s%s', c.name, type, collated)
                 FROM latentpre.output_columns(source, saved) AS c WHERE c.name <> ALL (latentpre.column_names(output)));
    change text;
    written bigint;
    warnings text[];
BEGIN
    IF (changes <> '{}' OR new_key) AND latentpre.has_children(output) THEN
        PERFORM latentpre.refuse(
            'the columns or the key of %s have to change, and so would those of the tables that inherit from it; '
            'make the same change yourself, or part them from it with ALTER TABLE ... NO INHERIT', name);
    END IF;
    -- First, since the old rows may not fit a new column's domain, and are deleted by the old key.
    warnings := latentpre.warn_of_edits(output, source);
    warnings := warnings || latentpre.empty_table(output);
    FOREACH change IN ARRAY changes LOOP
        EXECUTE pg_catalog.format('ALTER TABLE %s %s', name, change);
    END LOOP;
    EXECUTE pg_catalog.format('INSERT INTO %s (%s) %s', name, latentpre.listed(wanted), rows);
    GET DIAGNOSTICS written = ROW_COUNT;
    IF written = 0 THEN
        PERFORM latentpre.refuse('%s had no rows left when they were drawn; load it first', latentpre.name_of(source));
    ELSIF new_key THEN
        EXECUTE pg_catalog.format('ALTER TABLE %s ADD PRIMARY KEY (%s)', name, latentpre.listed(key));
    END IF;
    IF changes <> '{}' THEN
        warnings := warnings || latentpre.warn_subscribers(output, name || ' has other columns or another key now');
    END IF;
    RETURN array_remove(
        warnings || (name || ' has lost the column ' || latentpre.quoted(dropped) || ', which its new rows do not have'),
        NULL);
END $$;

-- Makes a new table of the staged rows. A permanent staging table becomes the output, which saves a copy.
CREATE FUNCTION latentpre.create_table(output text[], source regclass, saved jsonb, staged regclass) RETURNS text[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    name text := latentpre.full_name(output);
    wanted text[] := latentpre.output_names(source, saved);
    key text[] := latentpre.output_key(source, saved);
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
CREATE FUNCTION latentpre.define_view(output text[], source regclass, saved jsonb, earlier jsonb, definition text)
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.full_name(output);
    existing regclass := latentpre.find(output[1], output[2]);
    -- A view can only gain columns at its end.
    names text[] := latentpre.column_names(existing) ||
        latentpre.without(latentpre.output_names(source, saved), latentpre.column_names(existing));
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
-- Returns {"warnings": ..., "definition": ...}.
CREATE FUNCTION latentpre.publish(
    source regclass, plan jsonb, saved jsonb, staged regclass, earlier jsonb DEFAULT NULL, definition text DEFAULT NULL
) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    output text[] := latentpre.texts(plan -> 'output');
    name text := latentpre.full_name(output);
    existing regclass := (plan ->> 'existing')::oid;
    in_place boolean := plan -> 'in_place';
    mark text := latentpre.mark(latentpre.name_of(source));
    warnings text[] := '{}';
BEGIN
    IF to_regclass(name) IS DISTINCT FROM existing THEN
        RAISE serialization_failure USING MESSAGE = pg_catalog.format('%s was made or replaced during the run', name);
    ELSIF existing IS NOT NULL AND NOT in_place THEN
        EXECUTE pg_catalog.format('DROP %s %s', replace(latentpre.kind_of(existing), 'partitioned ', ''), name);
    END IF;

    IF plan ->> 'kind' = 'view' THEN
        definition := latentpre.define_view(output, source, saved, earlier, definition);
    ELSIF NOT in_place THEN
        warnings := latentpre.create_table(output, source, saved, staged);
    ELSE
        warnings := latentpre.refill(existing, source, saved, CASE
            WHEN staged IS NULL THEN latentpre.drawing(source, saved)
            ELSE pg_catalog.format('SELECT %s FROM %s', latentpre.listed(latentpre.output_names(source, saved)), staged) END);
    END IF;
    -- A comment of the user's own stays.
    IF NOT in_place OR (latentpre.is_marked(existing) AND obj_description(existing::oid, 'pg_class') <> mark) THEN
        EXECUTE pg_catalog.format('COMMENT ON %s %s IS %L', plan ->> 'kind', name, mark);
    END IF;
    RETURN pg_catalog.jsonb_build_object(
        'warnings', warnings || latentpre.review(name::regclass, source, saved), 'definition', definition);
END $$;
