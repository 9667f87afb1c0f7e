import { BY_INDEX } from "./planning.ts";

/** What the routes and `ctx.enqueue` ask of the queue. */
export default `
create function howdah.add_keyed_job(
  target text, json_text text, due timestamptz, job_key text, out job_id bigint, out added boolean
) ${BY_INDEX} as $$
begin
  loop
    select id into job_id from howdah.queue_job
    where key = job_key and finished_at is null and (function = target and status <> 'running') is true
    limit 1;
    added := job_id is null;
    exit when not added;
    insert into howdah.queue_job (function, event, payload, status, depth, key, unique_key, run_at, created_at)
    values (target, 'job', json_text, 'pending', howdah.chain_depth(), job_key, job_key,
      coalesce(due, clock_timestamp()), clock_timestamp())
    on conflict (function, unique_key) where unique_key is not null do nothing
    returning id into job_id;
    exit when job_id is not null;
  end loop;
end $$;

-- The newest before an id. A null target stands for every function. Stable, so that it sees
-- the jobs as the statement that calls it does.
create function howdah.find_jobs(target text, statuses text[], before bigint, at_most integer)
returns bigint[] stable ${BY_INDEX} as $$
begin
  return array(
    select id from howdah.job_functions() name, unnest(statuses) wanted, lateral (
      select id from howdah.queue_job
      where function = name and status >= wanted and (status, id + 0) < (wanted, before)
      order by status desc, id + 0 desc limit at_most) newest
    where name = coalesce(target, name) order by id desc limit at_most);
end $$;

create function howdah.lock_lanes(ids bigint[]) returns void ${BY_INDEX} as $$
begin
  perform pg_advisory_xact_lock(1752135524, hashtext(function))
  from (select distinct unnest(array(select function from howdah.queue_job where id = any (ids)))
    order by 1) f(function);
end $$;

-- A failed job starts afresh, behind the events of its row. One that waits becomes due.
create function howdah.retry_jobs(ids bigint[]) returns integer ${BY_INDEX} as $$
declare
  waiting bigint[];
  tickets bigint[];
  revived bigint[];
  places jsonb;
begin
  perform howdah.lock_lanes(ids);
  select array_agg(id), array_agg(ticket) into waiting, tickets from (
    select id, ticket from howdah.queue_job
    where id = any (ids) and (status in ('blocked', 'pending', 'queued')) is true for update) w;
  update howdah.queue_job set run_at = least(run_at, now()), ticket = null,
    status = case status when 'queued' then 'pending' else status end
  where id = any (waiting);
  perform howdah.complete_jobs(tickets);
  select array_agg(id), jsonb_object_agg(id, nextval('howdah.job_id')) into revived, places from (
    select id from howdah.queue_job where id = any (ids) and (status = 'failed') is true
    order by id for update) f;
  update howdah.queue_job set attempts = 0, depth = 0, run_at = now(), finished_at = null,
    place = (places -> id::text)::bigint, status = case when lanes is null then 'pending' else 'blocked' end
  where id = any (revived);
  perform howdah.join_lanes(revived);
  return coalesce(cardinality(waiting), 0) + coalesce(cardinality(revived), 0);
end $$;

create function howdah.delete_jobs(ids bigint[], statuses text[]) returns integer ${BY_INDEX} as $$
declare
  removed integer;
  tickets bigint[];
begin
  perform howdah.lock_lanes(ids);
  with gone as (
    delete from howdah.queue_job where id = any (ids) and (status = any (statuses)) is true
    returning function, place, lanes, ticket, finished_at),
  noted as (
    insert into howdah.job_ended
    select function, place, lanes from gone where lanes is not null and finished_at is null)
  select count(*), array_agg(ticket) into removed, tickets from gone;
  perform howdah.complete_jobs(tickets);
  return removed;
end $$;

create function howdah.count_jobs() returns table (
  function text, waiting float8, running float8, failed float8, backlog float8, age float8
) language sql stable set jit = off as $$
  select function, count(*) filter (where status not in ('running', 'failed'))::float8,
    count(*) filter (where status = 'running')::float8, count(*) filter (where status = 'failed')::float8,
    count(*) filter (where due)::float8,
    coalesce(date_part('epoch', now() - min(run_at) filter (where due)), 0)
  from (
    select function, status, run_at from howdah.queue_job
    where function = any (array(select howdah.job_functions()))
      and status in ('blocked', 'pending', 'queued', 'running', 'failed')
    union all select function, 'pending', created_at from howdah.queue_outbox
  ) j, lateral (select status not in ('running', 'failed') and run_at <= now()) d(due)
  group by function order by function
$$;
`;
