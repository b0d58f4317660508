-- An output is no more open than its source. Roles are given by name here, and 'public' is PUBLIC.

CREATE FUNCTION latentpre.is_invoker_view(relation regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_class, pg_options_to_table(reloptions) WHERE oid = relation::oid
               AND CASE WHEN option_name = 'security_invoker' THEN option_value::boolean END);

-- A relation and all that is under it, each with the role as which PostgreSQL checks it. That is NULL for the reader:
-- a security_invoker view checks its tables as the reader, even under a view that has its owner's rights.
CREATE FUNCTION latentpre.parts_of(relation regclass) RETURNS TABLE (part oid, checked_as name)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE found (part, checked_as) AS (
        SELECT relation::oid, NULL::name
        UNION
        SELECT refobjid, CASE WHEN NOT latentpre.is_invoker_view(part) THEN pg_get_userbyid(relowner) END
        FROM found JOIN pg_class ON oid = part AND relkind = 'v' JOIN pg_rewrite r ON ev_class = part AND ev_type = '1'
        JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
                      AND refclassid = 'pg_class'::regclass AND refobjid <> part
    )
    TABLE found
$$;

-- Whether a view can give each reader other rows: it asks who reads it, or calls a function that could.
CREATE FUNCTION latentpre.asks_who_reads(view oid) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT pg_get_viewdef(view) ~ ('[[:<:]]((CURRENT_|SESSION_|SYSTEM_)?USER|CURRENT_ROLE|(current|session)_user'
                                   '|current_setting|row_security_active|pg_has_role|has_[a-z_]+_privilege)[[:>:]]')
        OR EXISTS (SELECT FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
                   JOIN pg_proc p ON refclassid = 'pg_proc'::regclass AND refobjid = p.oid
                   WHERE ev_class = view AND provolatile <> 'i')
$$;

-- Whether a role is sure to see every row of a relation, in these columns or else in all.
CREATE FUNCTION latentpre.sees_all(reader name, relation regclass, columns text[] DEFAULT NULL) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(bool_and(
        (part <> relation OR has_schema_privilege(reader, relnamespace, 'USAGE'))
        AND (checked_as IS NOT NULL OR NOT EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = part AND attnum > 0 AND NOT attisdropped
               AND (part <> relation OR columns IS NULL OR attname = ANY (columns))
               AND NOT has_column_privilege(reader, part, attnum, 'SELECT')))
        AND (NOT relrowsecurity OR coalesce(
            rolsuper OR rolbypassrls OR NOT relforcerowsecurity AND pg_has_role(r.oid, relowner, 'USAGE'), false))
        AND CASE relkind
            WHEN 'v' THEN pg_get_userbyid(relowner) = reader OR NOT latentpre.asks_who_reads(part)
            -- Another server decides what each of its users sees.
            WHEN 'f' THEN checked_as IS NOT NULL OR pg_get_userbyid(relowner) = reader OR NOT EXISTS (
                SELECT FROM pg_foreign_table JOIN pg_user_mappings ON srvid = ftserver WHERE ftrelid = part AND umuser <> 0)
            ELSE true END), false)
    FROM latentpre.parts_of(relation) JOIN pg_class c ON c.oid = part
    LEFT JOIN pg_roles r ON rolname = coalesce(checked_as, reader)
$$;

-- Returns those of the roles that could read more in a copy of these columns than in the source. A role's members have
-- its privileges but not its BYPASSRLS, so they count too, unless they could read any table of this role's anyway.
CREATE FUNCTION latentpre.outsiders(roles text[], source regclass, columns text[]) RETURNS text[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(
        SELECT role FROM unnest(roles) AS role LEFT JOIN pg_roles own ON own.rolname = role
        WHERE NOT latentpre.sees_all(role, source, columns) OR EXISTS (
            SELECT FROM pg_roles member
            WHERE CASE WHEN pg_has_role(member.oid, own.oid, 'USAGE') AND NOT pg_has_role(member.oid, current_user, 'USAGE')
                       THEN NOT latentpre.sees_all(member.rolname, source, columns) END)
        ORDER BY 1)
$$;

CREATE FUNCTION latentpre.role_name(role oid) RETURNS text
LANGUAGE sql STABLE
RETURN CASE role WHEN 0 THEN 'public' ELSE pg_get_userbyid(role)::text COLLATE "default" END;

-- The roles other than its owner that have a privilege on a whole relation: this one, or any.
CREATE FUNCTION latentpre.grantees(relation regclass, privilege text DEFAULT NULL) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT DISTINCT latentpre.role_name(grantee) FROM pg_class, aclexplode(relacl)
             WHERE oid = relation::oid AND grantee <> relowner AND privilege_type = coalesce(privilege, privilege_type)
             ORDER BY 1);

-- Takes every privilege on a relation from these roles, or else from all but its owner.
CREATE FUNCTION latentpre.close_off(relation regclass, roles text[] DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    roles := coalesce(roles, latentpre.grantees(relation));
    IF roles <> '{}' THEN
        EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', relation, latentpre.listed(roles));
    END IF;
END $$;

-- `by_default` are the roles that were given the output by default privileges, and not by anyone's GRANT on it. They
-- keep it only while they can read the same in the source. Returns notices.
CREATE FUNCTION latentpre.close_to_outsiders(output regclass, source regclass, by_default text[]) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    roles text[] := latentpre.outsiders(
        latentpre.among(by_default, latentpre.grantees(output)), source, latentpre.column_names(output));
BEGIN
    IF roles = '{}' THEN
        RETURN '[]';
    END IF;
    PERFORM latentpre.close_off(output, roles);
    RETURN latentpre.notice('closed_to_roles', format(
        'default privileges do not open %1$s to %2$s, who may not read all of %3$s; if they should have it, run: '
        'GRANT SELECT ON %1$s TO %2$s', output, latentpre.listed(roles), source));
END $$;
