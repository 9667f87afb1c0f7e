/**
 * Where writers leave events and jobs for the queue. A served database that holds no state gets it
 * with its queue, and may be given the state later, so all of it may exist already.
 */
export const OUTBOX = `
create table if not exists howdah.queue_outbox (
  function text collate "C" not null,
  -- Orders the changes of one row.
  stamp bigint not null,
  event text not null,
  -- JSON, as text: jsonb refuses some of what a json column may hold.
  payload text not null,
  -- Events that share a lane are delivered in order.
  lanes bigint[],
  depth integer not null,
  created_at timestamptz not null
) with (autovacuum_vacuum_scale_factor = 0.02, vacuum_truncate = false);
-- A publication of all tables would otherwise forbid deletes.
alter table howdah.queue_outbox replica identity full;
create index if not exists outbox_order on howdah.queue_outbox (function, stamp);
create sequence if not exists howdah.outbox_clock;

-- How many events led to this transaction. Only Howdah's own sessions are believed.
create or replace function howdah.chain_depth() returns integer language sql stable as $$
  select case when current_setting('howdah.depth', true) ~ '^[0-9]{1,2}$'
      and pg_has_role(session_user, current_user, 'member')
    then current_setting('howdah.depth')::integer else 0 end
$$;

create or replace function howdah.add_to_outbox(target text, kind text, json_text text, keys bigint[])
returns bigint language plpgsql as $$
declare
  -- Microseconds that never run backwards. nextval would change the writer's lastval().
  previous bigint := coalesce(pg_sequence_last_value('howdah.outbox_clock'), 0);
  this bigint := setval('howdah.outbox_clock',
    greatest(previous + 1, (date_part('epoch', clock_timestamp()) * 1000000)::bigint));
begin
  insert into howdah.queue_outbox
    values (target, this, kind, json_text, keys, howdah.chain_depth(), clock_timestamp());
  -- Transactions that notify commit one at a time, so only one in 10 ms does, and the service
  -- looks again by itself. They cannot be prepared for a two-phase commit either.
  if this / 10000 <> previous / 10000 and current_setting('max_prepared_transactions') = '0' then
    notify howdah_jobs;
  end if;
  return this;
end $$;

create or replace function howdah.enqueue(id text, data jsonb default '{}') returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if id is null or id collate "C" !~ '^[A-Za-z0-9_.-]{1,128}$' then
    raise invalid_parameter_value using message = format('%L is not the id of a function', id);
  end if;
  if octet_length(data::text) > 6291456 then
    raise program_limit_exceeded using message = 'the data of a job may be at most 6 MiB';
  end if;
  perform howdah.add_to_outbox(id, 'job', coalesce(data::text, 'null'), null);
end $$;

-- Default privileges may have given it to others than PUBLIC.
revoke all on function howdah.enqueue from public;
do $$
declare
  holder regrole;
begin
  for holder in
    select grantee from pg_proc, aclexplode(proacl)
    where oid = 'howdah.enqueue'::regproc and grantee <> proowner
      and not exists (select from pg_tables where (schemaname, tablename) = ('howdah', 'queue_version'))
  loop
    execute format('revoke all on function howdah.enqueue from %s', holder);
  end loop;
end $$;
`;

export default `${OUTBOX}
-- The optional parts that some replica has started, so that the others start them too.
create table howdah.feature_use (name text primary key);

create table howdah.schedule_run (
  id bigint generated always as identity primary key,
  function text not null,
  planned timestamptz not null,
  status text not null,
  attempts integer not null,
  -- UTF-8, whatever the encoding of the database.
  error bytea,
  created_at timestamptz not null default now(),
  -- A run that has not ended by then has lost its replica.
  deadline timestamptz not null,
  finished_at timestamptz
);
create index on howdah.schedule_run (function, id);
create index on howdah.schedule_run (created_at);

-- The last tick that ran, which outlives the record of its run.
create table howdah.schedule_mark (function text primary key, planned timestamptz not null);
`;
