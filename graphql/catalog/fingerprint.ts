/**
 * A query for a text that changes with any DDL or grant. It takes no table lock. Objects that initdb
 * made have oids below 16384 and never change.
 */
export const FINGERPRINT = `
  with relations as materialized (
    select oid, xmin from pg_class
    where oid >= 16384 and relpersistence <> 't' and relkind in ('r', 'p', 'v', 'm', 'f', 'c')
  )
  select concat_ws(':', count(*), sum(xmin::text::int8), (
    select sum(hashtext(concat(oid, rolsuper, rolinherit, rolbypassrls))) from pg_roles
    where rolsuper or rolbypassrls or not rolinherit
  )) from (
    select xmin from relations
    union all select xmin from pg_attribute
      where attnum > 0 and attrelid in (select oid from relations)
    union all select xmin from pg_index where indrelid in (select oid from relations)
    union all select xmin from pg_trigger where tgrelid in (select oid from relations)
    union all select xmin from pg_rewrite where ev_class in (select oid from relations)
    union all select xmin from pg_constraint
      where contypid >= 16384 or conrelid in (select oid from relations)
    union all select xmin from pg_type where oid >= 16384 and typrelid = 0 and typelem = 0
    union all select xmin from pg_proc where oid >= 16384
    union all select xmin from pg_description where objoid >= 16384
    union all select xmin from pg_attrdef where adrelid in (select oid from relations)
    union all select xmin from pg_policy
    union all select xmin from pg_cast where oid >= 16384
    union all select xmin from pg_operator where oid >= 16384
    union all select xmin from pg_sequence where seqcache > 1
    union all select xmin from pg_db_role_setting
    union all select xmin from pg_enum
    union all select xmin from pg_namespace
    union all select xmin from pg_auth_members
  ) x`;

/**
 * A query for a text that changes when a role comes under other policies, by a membership or an
 * attribute. PostgreSQL keeps a prepared statement's plan then, with the policies that it had.
 */
export const POLICY_ROLES = `
  with targets as materialized (
    select unnest(polroles) as target from pg_policy
    union select relowner from pg_class where relrowsecurity
  )
  select concat(sum(hashtext(concat(r.oid, ' ', rolsuper or rolbypassrls, ' ', held))))
  from pg_roles r, lateral (
    select array_agg(target order by target) as held from targets
    where case when target in (0, r.oid) or rolsuper then false
      else pg_has_role(r.oid, target, 'usage') end) h
  where (rolsuper or rolbypassrls or held is not null) and exists (select from targets)`;
