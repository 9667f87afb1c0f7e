import { BY_INDEX } from "./planning.ts";

/** From the outbox to graphile-worker. One session at a time does this for each function. */
export default `
create function howdah.job_functions() returns setof text stable ${BY_INDEX} as $$
declare
  name text := '';
begin
  loop
    select function into name from howdah.queue_job where function > name order by function limit 1;
    exit when name is null;
    return next name;
  end loop;
end $$;

-- The functions that have something to relay, or a job with a ticket.
create function howdah.survey_queue() returns table (target text, movable boolean, due_in_ms float8)
${BY_INDEX} as $$
declare
  recorded text[] := '{}';
  name text := '';
begin
  if not exists (select from howdah.queue_version where xmin = written::xid) then
    raise sqlstate 'HW001' using message = 'the queue was restored from a backup';
  end if;
  loop
    select function into name from howdah.queue_outbox where function > name order by function limit 1;
    exit when name is null;
    recorded := recorded || name;
  end loop;
  for target in
    select unnest(recorded) union select howdah.job_functions()
    union select function::text collate "default" from howdah.job_ended
  loop
    movable := target = any (recorded)
      or exists (select from howdah.job_ended where function = target)
      or (select id from howdah.queue_job where function = target and status between 'pending' and 'pending'
        order by status, id + 0 limit 1) is not null;
    select date_part('epoch', run_at - clock_timestamp()) * 1000 into due_in_ms from howdah.queue_job
    where function = target and status = 'queued' order by run_at limit 1;
    if movable or due_in_ms is not null then return next; end if;
  end loop;
end $$;

-- Lets the first event of each of these lanes run, unless it waits in another.
create function howdah.open_lanes(changed bigint[]) returns void ${BY_INDEX} as $$
begin
  update howdah.queue_job j set status = 'pending'
  where id = any (array(
      select (select job from howdah.job_lane l where l.lane = c.lane order by place limit 1)
      from unnest(changed) c(lane)))
    and (status = 'blocked') is true
    and not exists (select from unnest(j.lanes) own(lane)
      where (select min(place) from howdah.job_lane l where l.lane = own.lane) < j.place);
end $$;

create function howdah.join_lanes(ids bigint[]) returns void ${BY_INDEX} as $$
declare
  changed bigint[];
begin
  with joined as (
    insert into howdah.job_lane
    select lane, place, id from howdah.queue_job, unnest(lanes) lane where id = any (ids) returning lane)
  select array_agg(distinct lane) into changed from joined;
  perform howdah.open_lanes(changed);
end $$;

-- Gives how much it moved, or null if another session is at it.
create function howdah.relay_jobs(target text) returns integer ${BY_INDEX} as $$
declare
  moved integer;
  specs howdah.job_spec[];
  tickets jsonb;
  ids bigint[];
  changed bigint[];
begin
  if not pg_try_advisory_xact_lock(1752135524, hashtext(target)) then return null; end if;
  -- A restored database may have taken this one's name since the survey.
  if not exists (select from howdah.queue_version where xmin = written::xid) then return 0; end if;

  with ended as (delete from howdah.job_ended where function = target returning place, lanes)
  select array_agg(lane), array_agg(place) into changed, ids from ended, unnest(lanes) lane;
  if changed is not null then
    delete from howdah.job_lane where ctid = any (array(
      select (select ctid from howdah.job_lane l where (l.lane, l.place) = (e.lane, e.place))
      from unnest(changed, ids) e(lane, place)));
    perform howdah.open_lanes(changed);
  end if;

  -- Of two changes of one row, the later is stamped after the earlier has committed. So it is
  -- never seen first, although the stamps of different rows do not follow their commits.
  -- A batch ends at 16 MiB, since other functions wait while it is copied.
  with taken as (
    delete from howdah.queue_outbox where ctid = any (array(
      select ctid from (
        select ctid, sum(octet_length(payload)) over earlier as bytes_before
        from howdah.queue_outbox where function = target
        window earlier as (order by stamp rows between unbounded preceding and 1 preceding)
        order by stamp limit 1000) batch
      where coalesce(bytes_before, 0) < 16777216))
    returning *),
  numbered as (select nextval('howdah.job_id') as id, * from (select * from taken order by stamp) t),
  added as (
    insert into howdah.queue_job
      (id, function, event, payload, status, depth, lanes, place, run_at, created_at, error, finished_at)
    select id, function, event, payload,
      case when too_deep then 'failed' when lanes is null then 'pending' else 'blocked' end,
      depth, lanes, id, least(created_at, now()), created_at,
      case when too_deep then to_json(
        'A chain of events that cause events was stopped at a depth of 16.'::text) end,
      case when too_deep then now() end
    from numbered, lateral (select event = 'row' and depth >= 16) d(too_deep)
    returning id, status)
  select count(*), array_agg(id) filter (where status = 'blocked') into moved, ids from added;
  if ids is not null then perform howdah.join_lanes(ids); end if;
  moved := moved + coalesce(cardinality(changed), 0);

  -- graphile-worker finds a function's next job by reading past those of all others that are due,
  -- so a backlog stays here.
  perform from howdah.queue_job where function = target and status = 'queued' and run_at <= now()
    order by run_at offset 999 limit 1;
  if found then return moved; end if;
  select array_agg(id), array_agg((target, to_json(id), null, run_at, null, null, null, null)::howdah.job_spec)
  into ids, specs from (
    select id, run_at from howdah.queue_job where function = target and status between 'pending' and 'pending'
    order by status, id + 0 limit 1000 for update skip locked) chosen;
  if ids is null then return moved; end if;
  select jsonb_object_agg(payload::text, id) into tickets from howdah.add_jobs(specs);
  update howdah.queue_job set status = 'queued', ticket = (tickets -> id::text)::bigint where id = any (ids);
  return moved + cardinality(ids);
end $$;
`;
