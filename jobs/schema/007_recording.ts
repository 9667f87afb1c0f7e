/**
 * What the triggers on users' tables call, under the settings that they fix. `record_change` stays
 * for a trigger that version 5 wrote, until a replica has rewritten it.
 */
export default String.raw`
-- The depth of the writer's events, or null if it has turned them off.
create function howdah.writer_depth(relation oid) returns integer language plpgsql as $$
declare
  writer name;
begin
  if current_setting('howdah.row_events', true) is distinct from 'off' then
    return howdah.chain_depth();
  end if;
  writer := coalesce(nullif(current_setting('role'), 'none'), session_user);
  if pg_has_role(writer, current_user, 'member')
    or (select pg_has_role(writer, relowner, 'member') from pg_class where oid = relation)
    or (select rolcreatedb from pg_roles where rolname = writer) then return null; end if;
  raise insufficient_privilege using
    message = format('role %I may not set howdah.row_events to off', writer),
    hint = 'It needs CREATEDB, or the role of Howdah or of the owner of the table.';
end $$;

-- Microseconds that never run backwards. Wakes the service as add_to_outbox does.
create function howdah.next_stamp() returns bigint language plpgsql as $$
declare
  previous bigint := coalesce(pg_sequence_last_value('howdah.outbox_clock'), 0);
  this bigint := setval('howdah.outbox_clock',
    greatest(previous + 1, (date_part('epoch', clock_timestamp()) * 1000000)::bigint));
begin
  if this / 10000 <> previous / 10000 and current_setting('max_prepared_transactions') = '0' then
    notify howdah_jobs;
  end if;
  return this;
end $$;

-- The same lanes as record_change gives. With no key_names, a row is known by all its values.
create function howdah.lanes_of(
  prefix text, relation oid, old_row json, new_row json, key_names text[], key_numbers integer[]
) returns bigint[] language plpgsql as $$
declare
  old_key text := coalesce(old_row, new_row);
  new_key text := coalesce(new_row, old_row);
begin
  if cardinality(key_names) > 0 then
    old_key := howdah.column_text(old_key::json, relation, key_names, key_numbers);
    new_key := case when old_row is null or new_row is null then old_key
      else howdah.column_text(new_row, relation, key_names, key_numbers) end;
  end if;
  return case when new_key = old_key then array[hashtextextended(prefix || old_key, 0)]
    else array[hashtextextended(prefix || old_key, 0), hashtextextended(prefix || new_key, 0)] end;
end $$;

-- Which columns hold bigint or numeric. It is volatile so that it reads the catalog as it is now.
create function howdah.exact_columns(relation oid) returns text language plpgsql
set plan_cache_mode = force_generic_plan as $$
begin
  return (select coalesce(json_object_agg(attname,
      case when atttypid < 16384 then 'true' else howdah.exact_numbers(atttypid) end), 'null')
    from pg_attribute where attrelid = relation and attnum > 0
      and (atttypid in (20, 1016, 1700, 1231) or atttypid >= 16384));
end $$;

-- The table with this type of row, or null if its columns must not be kept in a plan: an older
-- snapshot may show former ones, and a composite type can change while the table does not.
create function howdah.table_to_plan(row_type oid) returns regclass language plpgsql as $$
declare
  relation oid := (select typrelid from pg_type where oid = row_type);
begin
  if current_setting('transaction_isolation') <> 'read committed' or exists (
    with recursive held(id) as (
      select atttypid from pg_attribute where attrelid = relation and atttypid >= 16384
      union select unnest((select array[typbasetype, typelem] from pg_type where oid = id)) from held)
    select from held where (select typrelid from pg_type where oid = id) <> 0)
  then return null; end if;
  return relation;
end $$;

-- These two are declared immutable so that the planner calls them, once, and keeps their results in
-- a trigger's plan. PostgreSQL discards a plan that holds a regclass when that table is altered.
create function howdah.planned_table(sample anyelement) returns regclass language plpgsql immutable as $$
begin
  return howdah.table_to_plan(pg_typeof(sample));
end $$;

create function howdah.planned_columns(relation regclass) returns text
language plpgsql immutable strict as $$
begin
  return howdah.exact_columns(relation);
end $$;
`;
