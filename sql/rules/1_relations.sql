-- The files in rules/ are all that repair, apply and refresh have to agree on: the guards, the draw's SELECT and
-- publishing. They read no table of the catalog, so a role without one runs the same text as temporary functions.
--
-- A function that reads a user's rows keeps the caller's search_path, on which a view's functions may rely.
-- `saved` is a model as JSON: {"model": ..., "draw": ...}, as postgres/drawing/model_format.py writes it.

-- Stops with a message for the user. The program turns this SQLSTATE into exit status 2. The error's code travels in
-- the place of a constraint's name.
CREATE FUNCTION latentpre.refuse(code text, message text, VARIADIC parts text[] DEFAULT '{}') RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE invalid_parameter_value USING MESSAGE = format(message, VARIADIC parts), CONSTRAINT = code;
END $$;

-- Returns a list with one warning, or with none if the message is NULL. Lists are joined with ||.
CREATE FUNCTION latentpre.notice(code text, message text, columns text[] DEFAULT '{}') RETURNS jsonb
LANGUAGE sql STABLE
RETURN CASE WHEN message IS NULL THEN '[]'
            ELSE jsonb_build_array(jsonb_build_object('code', code, 'message', message, 'columns', columns)) END;

-- Returns names as messages list them, or NULL if there are none.
CREATE FUNCTION latentpre.quoted(names text[]) RETURNS text
LANGUAGE sql STABLE
RETURN '"' || array_to_string(nullif(names, '{}'), '", "') || '"';

CREATE FUNCTION latentpre.texts(list jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT jsonb_array_elements_text(nullif(list, 'null')));

-- Unlike to_regclass, this needs no privilege.
CREATE FUNCTION latentpre.find(schema_name text, table_name text) RETURNS regclass
LANGUAGE sql STABLE
RETURN (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE n.nspname = schema_name::name AND c.relname = table_name::name);

CREATE FUNCTION latentpre.names_of(relation regclass) RETURNS text[]
LANGUAGE sql STABLE
RETURN (SELECT ARRAY[nspname::text, relname::text] COLLATE "default"
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = relation::oid);

-- Returns the name with its schema, quoted where SQL needs that.
CREATE FUNCTION latentpre.full_name(names text[]) RETURNS text
LANGUAGE sql STABLE
RETURN quote_ident(names[1]) || '.' || quote_ident(names[2]);

CREATE FUNCTION latentpre.name_of(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN latentpre.full_name(latentpre.names_of(relation));

CREATE FUNCTION latentpre.owner_of(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = relation::oid);

-- Returns NULL for a relation that has no rows, such as an index.
CREATE FUNCTION latentpre.kind_of(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT CASE relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned table' WHEN 'v' THEN 'view'
                            WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table' END
        FROM pg_class WHERE oid = relation::oid);

-- Whether other tables inherit from it. Then its primary key need not be unique across the rows that it shows.
CREATE FUNCTION latentpre.has_children(relation regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN latentpre.kind_of(relation) = 'table' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = relation::oid);

CREATE FUNCTION latentpre.primary_key(relation regclass) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT attname::text COLLATE "default"
             FROM pg_constraint CROSS JOIN unnest(conkey) WITH ORDINALITY AS part (number, position)
             JOIN pg_attribute ON attrelid = conrelid AND attnum = number
             WHERE conrelid = relation::oid AND contype = 'p' ORDER BY position);

-- Returns the column by which Citus distributes a table, or NULL.
CREATE FUNCTION latentpre.shard_key(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF to_regclass('pg_dist_partition') IS NULL THEN
        RETURN NULL;
    END IF;
    RETURN column_to_column_name(logicalrelid, partkey) FROM pg_dist_partition
    WHERE logicalrelid = relation AND partmethod = 'h';
END $$;

-- The type as which a model compares a type's values, or NULL. It is part of the model format, so it never changes.
-- Column.value_type gives the same answers, and a test holds the two together.
CREATE FUNCTION latentpre.value_type(type oid) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN CASE
        WHEN typtype = 'd' THEN latentpre.value_type(typbasetype)
        WHEN typcategory IN ('B', 'S', 'E', 'I', 'V') THEN 'text'
        WHEN typnamespace <> 'pg_catalog'::regnamespace THEN NULL
        WHEN typname IN ('uuid', 'macaddr', 'macaddr8', 'jsonb', 'char') THEN 'text'
        WHEN typname IN ('int2', 'int4') THEN 'int8'
        WHEN typname = 'money' THEN 'numeric'
        WHEN typname IN ('int8', 'float4', 'float8', 'numeric', 'bytea', 'date', 'timestamp', 'timestamptz', 'time',
                         'timetz', 'interval') THEN typname::text
    END FROM pg_type WHERE oid = type;
END $$;

CREATE FUNCTION latentpre.columns_of(relation regclass)
RETURNS TABLE (number smallint, name text, type text, collated text, value_type text, has_default boolean)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT attnum, attname::text, format_type(atttypid, atttypmod),
           CASE WHEN attcollation <> 0 THEN ' COLLATE ' || attcollation::regcollation::text ELSE '' END,
           latentpre.value_type(atttypid), atthasdef OR attidentity <> ''
    FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped ORDER BY attnum
$$;

CREATE FUNCTION latentpre.column_names(relation regclass) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT attname::text COLLATE "default" FROM pg_attribute
             WHERE attrelid = relation::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum);

-- Returns the names of the first list that the second lacks, in their order.
CREATE FUNCTION latentpre.without(names text[], others text[]) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT name FROM unnest(names) WITH ORDINALITY AS n (name, position)
             WHERE name <> ALL (others) ORDER BY position);

CREATE FUNCTION latentpre.among(names text[], others text[]) RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN latentpre.without(names, latentpre.without(names, array_remove(others, NULL)));

-- Returns names as a list in SQL.
CREATE FUNCTION latentpre.listed(names text[], prefix text DEFAULT '') RETURNS text
LANGUAGE sql IMMUTABLE
RETURN (SELECT string_agg(prefix || quote_ident(name), ', ' ORDER BY position)
        FROM unnest(names) WITH ORDINALITY AS n (name, position));

-- An output's comment. Where there is no catalog, it is how a later run knows the output.
CREATE FUNCTION latentpre.mark(source_name text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'Training data, not records about people. Repaired by latentpre-db from ' || source_name;

CREATE FUNCTION latentpre.is_marked(relation regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN coalesce(starts_with(obj_description(relation::oid, 'pg_class'), latentpre.mark('')), false);
