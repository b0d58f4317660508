-- Giving a table that is there already its new rows.

-- Returns the publications that carry a table's rows, or with `deletes` only those that carry its deletions.
CREATE FUNCTION latentpre.publications(relation regclass, deletes boolean DEFAULT false) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(SELECT pubname::text FROM pg_publication JOIN pg_publication_tables USING (pubname)
                 WHERE ARRAY[schemaname::text, tablename::text] = latentpre.names_of(relation)
                   AND (pubdelete OR NOT deletes) ORDER BY 1)
$$;

-- Logical replication carries no change to a table's definition.
CREATE FUNCTION latentpre.warn_subscribers(relation regclass, change text) RETURNS jsonb
LANGUAGE sql STABLE
RETURN latentpre.notice('subscribers',
    change || ', and is in the publication ' || latentpre.quoted(latentpre.publications(relation))
    || '; a subscriber stops until it has the same definition, so give it that now');

-- Removes a table's own rows. DELETE is safe for every reader, which TRUNCATE and a rename are not. Returns notices.
CREATE FUNCTION latentpre.empty_table(relation regclass) RETURNS jsonb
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
            RETURN latentpre.notice('truncated', pg_catalog.format(
                '%s is published and has no key, so it was truncated: its readers wait for the commit, and one with an '
                'older snapshot finds it empty; give it a --key', latentpre.name_of(relation)));
        ELSIF NOT by_whole_row THEN
            EXECUTE pg_catalog.format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', relation);
        END IF;
    END IF;
    EXECUTE pg_catalog.format('DELETE FROM ONLY %s', relation);
    RETURN '[]';
END $$;

-- Returns the condition that joins rows, `drawn`, to those that a table has `held`, by its primary key.
CREATE FUNCTION latentpre.same_key(output regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT string_agg(format('held.%1$I = drawn.%1$I%2$s', name, collated), ' AND ')
        FROM latentpre.columns_of(output) WHERE name = ANY (latentpre.primary_key(output)));

-- Whether most of a large table's first rows differ, as after a new fit. To write all anew then saves comparing them.
CREATE FUNCTION latentpre.mostly_differs(output regclass, columns text[], rows text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    differs boolean;
BEGIN
    EXECUTE pg_catalog.format(
        'SELECT count(*) = 2000 AND count(*) FILTER (WHERE record_image_eq(ROW(%4$s), ROW(%5$s))) < 1000 '
        'FROM (%1$s LIMIT 2000) AS drawn LEFT JOIN ONLY %2$s AS held ON %3$s',
        rows, output, latentpre.same_key(output), latentpre.listed(columns, 'held.'), latentpre.listed(columns, 'drawn.'))
    INTO differs;
    RETURN differs;
END $$;

-- Writes the rows that differ from the table's, by its primary key, and returns how many it has `written`.
-- Rows are compared by their stored form, which every type has, and which tells 1.0 from 1.00.
-- `summary` is a query over pg_temp.latentpre_changes, in which a row is "latentpre fresh" if a column with a role
-- is new. Its value comes back as `fresh`.
CREATE FUNCTION latentpre.write_changes(output regclass, columns text[], rows text, saved jsonb, summary text)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    key text[] := latentpre.primary_key(output);
    listed text := latentpre.listed(columns);
    watched text[] := latentpre.role_columns(saved);
    -- Citus lets no UPDATE name the column that places a row. It is part of the key.
    updatable text[] := array_remove(columns, latentpre.shard_key(output));
    old_key text;
    its_row text;
    inserted bigint;
    updated bigint;
    deleted bigint;
    fresh jsonb;
BEGIN
    SELECT string_agg(pg_catalog.format('held.%I AS "latentpre key %s"', name, number), ', '),
           string_agg(pg_catalog.format('held.%I = changes."latentpre key %s"', name, number), ' AND ')
    INTO old_key, its_row FROM latentpre.columns_of(output) WHERE name = ANY (key);

    EXECUTE pg_catalog.format($query$
        CREATE TABLE pg_temp.latentpre_changes AS
        SELECT %2$s, %3$s, num_nulls(held.%1$I) = 0 AS "latentpre was", num_nulls(drawn.%1$I) = 0 AS "latentpre stays",
               NOT record_image_eq(ROW(%8$s), ROW(%9$s)) AS "latentpre fresh"
        FROM (%4$s) AS drawn FULL JOIN ONLY %5$s AS held ON %6$s WHERE NOT record_image_eq(ROW(%7$s), ROW(%2$s))
        $query$, key[1], latentpre.listed(columns, 'drawn.'), old_key, rows, output, latentpre.same_key(output),
        latentpre.listed(columns, 'held.'), latentpre.listed(watched, 'held.'), latentpre.listed(watched, 'drawn.'));
    ANALYZE pg_temp.latentpre_changes ("latentpre was", "latentpre stays");
    EXECUTE pg_catalog.format(
        'DELETE FROM ONLY %s AS held USING pg_temp.latentpre_changes AS changes WHERE NOT "latentpre stays" AND %s',
        output, its_row);
    GET DIAGNOSTICS deleted = ROW_COUNT;
    EXECUTE pg_catalog.format(
        'UPDATE ONLY %s AS held SET (%s) = ROW(%s) FROM pg_temp.latentpre_changes AS changes '
        'WHERE "latentpre was" AND "latentpre stays" AND %s',
        output, latentpre.listed(updatable), latentpre.listed(updatable, 'changes.'), its_row);
    GET DIAGNOSTICS updated = ROW_COUNT;
    EXECUTE pg_catalog.format(
        'INSERT INTO %1$s (%2$s) SELECT %2$s FROM pg_temp.latentpre_changes WHERE NOT "latentpre was"', output, listed);
    GET DIAGNOSTICS inserted = ROW_COUNT;
    EXECUTE coalesce(summary, 'SELECT NULL') INTO fresh;
    DROP TABLE pg_temp.latentpre_changes;
    RETURN pg_catalog.jsonb_build_object(
        'written', pg_catalog.jsonb_build_object('inserted', inserted, 'updated', updated, 'deleted', deleted),
        'fresh', fresh);
END $$;

-- Returns the columns that users added to a table, and in which a row has something else than a new row would get.
CREATE FUNCTION latentpre.filled_by_users(output regclass, ours text[]) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
    added record;
    filled boolean;
    names text[] := '{}';
BEGIN
    FOR added IN
        SELECT attname::text AS name, coalesce(
            'CAST(' || pg_get_expr(adbin, adrelid) || ' AS ' || format_type(atttypid, atttypmod) || ')', 'NULL') AS fresh
        FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        WHERE attrelid = output::oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
            AND attname::text <> ALL (ours)
        ORDER BY attnum
    LOOP
        EXECUTE pg_catalog.format(
            'SELECT EXISTS (SELECT 1 FROM ONLY %s WHERE %I::text IS DISTINCT FROM %s::text)',
            output, added.name, added.fresh)
        INTO filled;
        names := names || CASE WHEN filled THEN ARRAY[added.name] END;
    END LOOP;
    RETURN names;
END $$;

-- Returns the changes that take a table's primary key away. Its columns would stay NOT NULL by themselves.
CREATE FUNCTION latentpre.dropping_the_key(relation regclass) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT format('DROP CONSTRAINT %I', conname) FROM pg_constraint
             WHERE conrelid = relation::oid AND contype = 'p')
    || ARRAY(SELECT format('ALTER %I DROP NOT NULL', name) FROM unnest(latentpre.primary_key(relation)) AS name);

CREATE FUNCTION latentpre.alter_table(relation regclass, changes text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    change text;
    detail text;
BEGIN
    IF changes <> '{}' AND latentpre.has_children(relation) THEN
        PERFORM latentpre.refuse('would_destroy',
            'the columns or the key of %s have to change, and so would those of the tables that inherit from it; '
            'make the same change yourself, or part them from it with ALTER TABLE ... NO INHERIT',
            latentpre.name_of(relation));
    END IF;
    FOREACH change IN ARRAY changes LOOP
        EXECUTE pg_catalog.format('ALTER TABLE %s %s', relation, change);
    END LOOP;
EXCEPTION WHEN feature_not_supported THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    PERFORM latentpre.refuse('would_destroy', E'%s\n  %s\n  drop or change that, then run again', SQLERRM, detail);
END $$;

-- Gives a table the plan's columns, the model's key, and the `staged` rows or else those that it draws now.
-- What users wrote into columns of their own stays with its row.
-- Returns `notices`, and what latentpre.write_changes does.
CREATE FUNCTION latentpre.refill(output regclass, source regclass, saved jsonb, plan jsonb, staged regclass) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    name text := latentpre.name_of(output);
    wanted text[] := latentpre.texts(plan -> 'columns');
    rows text := CASE WHEN staged IS NULL THEN latentpre.drawing(source, saved, wanted)
                      ELSE pg_catalog.format('SELECT %s FROM %s', latentpre.listed(wanted), staged) END;
    ours text[] := latentpre.among(latentpre.texts(plan #> '{written, columns}'), latentpre.column_names(output));
    dropped text[] := latentpre.without(ours, wanted);
    filled text[] := latentpre.filled_by_users(output, ours);
    key text[] := latentpre.output_key(source, saved);
    old_key text[] := latentpre.primary_key(output);
    keyed boolean := key <> '{}' AND key = old_key;
    -- A key of the user's own stays.
    new_key boolean := key <> old_key AND old_key IN ('{}', latentpre.texts(plan #> '{written, key}'));
    changes text[] :=
        CASE WHEN new_key THEN latentpre.dropping_the_key(output) END
        || ARRAY(SELECT 'DROP ' || quote_ident(gone) FROM pg_catalog.unnest(dropped) AS gone)
        || ARRAY(SELECT pg_catalog.format(CASE WHEN present.type IS NULL THEN 'ADD %I %s%s'
                                               ELSE 'ALTER %1$I TYPE %2$s%3$s USING %1$I::text::%2$s' END,
                                          c.name, c.type, c.collated)
                 FROM latentpre.output_columns(source, saved) AS c
                 LEFT JOIN latentpre.columns_of(output) AS present USING (name)
                 WHERE c.name = ANY (wanted) AND c.type IS DISTINCT FROM present.type ORDER BY c.number);
    notices jsonb := '[]';
    done jsonb;
    inserted bigint;
    deleted bigint;
BEGIN
    -- A run must not compare its rows with those of a snapshot from before another run. The catalog's entry makes it
    -- start again then. Where there is none, the table's first row does.
    IF keyed AND plan -> 'recorded' = 'null' AND saved #>> '{model, policy, label}' = ANY (ours) THEN
        EXECUTE pg_catalog.format(
            'UPDATE ONLY %1$s SET %2$I = %2$I WHERE (%3$s) = (SELECT %3$s FROM ONLY %1$s ORDER BY %3$s LIMIT 1)',
            name, saved #>> '{model, policy, label}', latentpre.listed(key));
    END IF;
    IF filled <> '{}' AND NOT keyed THEN
        PERFORM latentpre.refuse('would_destroy',
            'the values in %s, which was added to %s, would be lost, since its rows have no key or are to get another; '
            'move them to a table of their own, or give the output the key that it is to have',
            latentpre.quoted(filled), name);
    ELSIF keyed AND (CASE WHEN filled <> '{}' OR plan ? 'summary' OR staged IS NULL THEN true
                          WHEN changes = '{}' THEN NOT latentpre.mostly_differs(output, wanted, rows) END) THEN
        BEGIN
            PERFORM latentpre.alter_table(output, changes);
            done := latentpre.write_changes(output, wanted, rows, saved, plan ->> 'summary');
        EXCEPTION WHEN integrity_constraint_violation OR data_exception THEN
            -- The old rows may not fit a new type or domain, and cannot swap values under a user's unique index.
            IF filled <> '{}' THEN
                RAISE;
            END IF;
        END;
    END IF;

    IF done IS NULL THEN
        -- First, since the old rows may not fit a new column's domain, and are deleted by the old key.
        EXECUTE pg_catalog.format('SELECT count(*) FROM ONLY %s', name) INTO deleted;
        notices := latentpre.empty_table(output);
        PERFORM latentpre.alter_table(output, changes);
        EXECUTE pg_catalog.format('INSERT INTO %s (%s) %s', name, latentpre.listed(wanted), rows);
        GET DIAGNOSTICS inserted = ROW_COUNT;
        done := pg_catalog.jsonb_build_object(
            'written', pg_catalog.jsonb_build_object('inserted', inserted, 'updated', 0, 'deleted', deleted));
        IF new_key AND key <> '{}' THEN
            PERFORM latentpre.alter_table(output, ARRAY[pg_catalog.format('ADD PRIMARY KEY (%s)', latentpre.listed(key))]);
        END IF;
    END IF;
    EXECUTE pg_catalog.format('SELECT count(*) FROM (SELECT 1 FROM ONLY %s LIMIT 1) AS first', name) INTO inserted;
    IF inserted = 0 THEN
        PERFORM latentpre.refuse('too_few_rows', '%s had no rows left when they were drawn; load it first',
            latentpre.name_of(source));
    ELSIF changes <> '{}' THEN
        notices := notices || latentpre.warn_subscribers(output, name || ' has other columns or another key now');
    END IF;
    RETURN done || pg_catalog.jsonb_build_object('notices', notices || latentpre.notice('column_dropped',
        name || ' has lost the column ' || latentpre.quoted(dropped) || ', which its new rows do not have', dropped));
END $$;
