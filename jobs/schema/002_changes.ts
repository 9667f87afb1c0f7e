/** What the triggers on users' tables call. Nothing here may fail for any row of any table. */
export default String.raw`
-- Where a type holds bigint or numeric: true, null, or an object of the same for its fields.
create function howdah.exact_numbers(type_id oid) returns json language plpgsql stable as $$
declare
  t record;
begin
  if type_id in (20, 1700) then return 'true'; end if;
  select typbasetype, typelem, typlen, typrelid into t from pg_type where oid = type_id;
  if t.typbasetype <> 0 then return howdah.exact_numbers(t.typbasetype); end if;
  if t.typelem <> 0 and t.typlen = -1 then return howdah.exact_numbers(t.typelem); end if;
  if t.typrelid = 0 then return null; end if;
  return (select json_object_agg(attname, howdah.exact_numbers(atttypid)) from pg_attribute
    where attrelid = t.typrelid and attnum > 0 and not attisdropped);
end $$;

-- Some columns of a row, as text to compare. One that was renamed is found by its number.
create function howdah.column_text(whole json, relation oid, names text[], numbers integer[])
returns text language plpgsql stable as $$
declare
  -- The JSON operators refuse a whole document for one \u0000 in it.
  readable json := whole;
  found_value json;
  result text := '';
begin
  if strpos(whole::text, E'\\u') > 0 then readable := replace(whole::text, E'\\u', E'\\bu'); end if;
  for i in 1 .. cardinality(names) loop
    found_value := readable -> replace(names[i], E'\\u', E'\\bu');
    if found_value is null then
      select readable -> attname::text into found_value from pg_attribute
      where attrelid = coalesce(pg_partition_root(relation), relation) and attnum = numbers[i];
    end if;
    result := concat(result, found_value, ',');
  end loop;
  return result;
end $$;

-- With key_names the event is ordered: by those columns, or by all of them if it is empty.
create function howdah.record_change(
  target text, table_name text, operation text, relation oid, old_row json, new_row json,
  watched_names text[], watched_numbers integer[], key_names text[], key_numbers integer[]
) returns bigint language plpgsql as $$
declare
  writer name;
  old_key text;
  new_key text;
  lanes bigint[];
  exact json;
begin
  if current_setting('howdah.row_events', true) = 'off' then
    writer := coalesce(nullif(current_setting('role'), 'none'), session_user);
    if pg_has_role(writer, current_user, 'member')
      or (select pg_has_role(writer, relowner, 'member') from pg_class where oid = relation)
      or (select rolcreatedb from pg_roles where rolname = writer) then return null; end if;
    raise insufficient_privilege using
      message = format('role %I may not set howdah.row_events to off', writer),
      hint = 'It needs CREATEDB, or the role of Howdah or of the owner of the table.';
  end if;
  if watched_names is not null then
    if howdah.column_text(old_row, relation, watched_names, watched_numbers)
      = howdah.column_text(new_row, relation, watched_names, watched_numbers) then return null; end if;
  end if;
  if key_names is not null then
    old_key := coalesce(old_row, new_row);
    new_key := coalesce(new_row, old_row);
    if cardinality(key_names) > 0 then
      old_key := howdah.column_text(old_key::json, relation, key_names, key_numbers);
      new_key := case when operation <> 'update' then old_key
        else howdah.column_text(new_row, relation, key_names, key_numbers) end;
    end if;
    lanes := array[hashtextextended(concat(target, ' ', table_name, ' ', old_key), 0)];
    if new_key <> old_key then
      lanes := lanes || hashtextextended(concat(target, ' ', table_name, ' ', new_key), 0);
    end if;
  end if;
  select json_object_agg(attname,
      case when atttypid < 16384 then 'true' else howdah.exact_numbers(atttypid) end)
    into exact from pg_attribute
    where attrelid = relation and attnum > 0
      and (atttypid in (20, 1016, 1700, 1231) or atttypid >= 16384);
  return howdah.add_to_outbox(target, 'row', json_build_object(
    'table', table_name, 'operation', operation, 'old', old_row, 'new', new_row,
    'claims', current_setting('request.jwt.claims', true), 'exact', exact)::text, lanes);
end $$;
`;
