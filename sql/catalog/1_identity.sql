-- Knowing a relation or a role again, and who may read it.

-- The migrations table says the same, but a copy of the schema alone has none of its rows.
CREATE FUNCTION latentpre.catalog_version() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 3;

-- A relation's OID stays through a rename, but means another relation after a restore. So an id says where it holds.
CREATE FUNCTION latentpre.here() RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT concat_ws('/', system_identifier, d.oid, n.oid) FROM pg_control_system(), pg_database d, pg_namespace n
        WHERE datname = current_database() AND nspname = 'latentpre');

CREATE FUNCTION latentpre.id_of(relation regclass) RETURNS text
LANGUAGE sql STABLE
RETURN latentpre.here() || ':' || relation::oid::text;

CREATE FUNCTION latentpre.with_id(id text) RETURNS regclass
LANGUAGE sql STABLE
RETURN (SELECT oid FROM pg_class WHERE oid = substring(id FROM ':([0-3]?[0-9]{1,9}|4[01][0-9]{8})$')::oid
                                   AND id = latentpre.id_of(oid));

-- A source is known by its name, because pipelines drop and recreate it. If no table has that name, it was renamed.
CREATE FUNCTION latentpre.locate(schema_name text, table_name text, id text) RETURNS regclass
LANGUAGE sql STABLE
RETURN coalesce(latentpre.find(schema_name, table_name), latentpre.with_id(id));

CREATE FUNCTION latentpre.role_id(role text) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT latentpre.here() || ':' || oid::text FROM pg_roles WHERE rolname = role::name);

-- Whether a role is the one that was recorded with this name and id. A new role can take a dropped one's name, so the
-- id decides. After a restore there is only the name, by which pg_dump knows roles too.
CREATE FUNCTION latentpre.is_role(role text, name text, id text) RETURNS boolean
LANGUAGE sql STABLE
RETURN CASE WHEN starts_with(id, latentpre.here() || ':') THEN id = latentpre.role_id(role) ELSE name = role END;

CREATE FUNCTION latentpre.may_read(relation regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_class WHERE oid = relation::oid
               AND has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(oid, 'SELECT'));
