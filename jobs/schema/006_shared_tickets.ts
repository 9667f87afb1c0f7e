import { BY_INDEX } from "./planning.ts";

/**
 * Lets the jobs of a quick function share a ticket, whose payload is then a list of their ids.
 * `step_jobs` and the `relay_jobs` of one argument stay, for a replica that still runs version 5.
 */
export default `
-- Gives each job's ticket by its id. Those that share are spread over all the workers. A worker
-- holds all the data of its ticket, so a large job has its own.
create function howdah.issue_tickets(
  target text, ids bigint[], due timestamptz[], bytes integer[], per_ticket integer, workers integer
) returns jsonb ${BY_INDEX} as $$
declare
  size integer := least(per_ticket, (cardinality(ids) - 1) / workers + 1);
  specs howdah.job_spec[];
begin
  if ids is null then return null; end if;
  select array_agg((target, payload, null, run_at, null, null, null, null)::howdah.job_spec order by first)
  into specs from (
    select min(id), min(run_at), case count(*) when 1 then to_json(min(id)) else json_agg(id order by id) end
    from unnest(ids, due, bytes) with ordinality j(id, run_at, length, n)
    group by case when length <= 16384 and run_at <= now() then (n - 1) / size else -n end
  ) t(first, run_at, payload);
  return (select jsonb_object_agg(job, t.id) from howdah.add_jobs(specs) t, json_array_elements_text(
    case json_typeof(payload) when 'array' then payload else json_build_array(payload) end) job);
end $$;

-- Gives tickets to the oldest jobs that need one, and counts them. One that has been tried before
-- may be what kills its replica, so it passes no size and shares with none.
create function howdah.queue_pending(target text, at_most integer, per_ticket integer, workers integer)
returns integer ${BY_INDEX} as $$
declare
  ids bigint[];
  due timestamptz[];
  bytes integer[];
  tickets jsonb;
begin
  select array_agg(id), array_agg(run_at), array_agg(length) into ids, due, bytes from (
    select id, run_at, case attempts when 0 then octet_length(payload) end as length
    from howdah.queue_job where function = target and status between 'pending' and 'pending'
    order by status, id + 0 limit at_most for update skip locked) chosen;
  if ids is null then return 0; end if;
  tickets := howdah.issue_tickets(target, ids, due, bytes, per_ticket, workers);
  update howdah.queue_job set status = 'queued', ticket = (tickets -> id::text)::bigint where id = any (ids);
  return cardinality(ids);
end $$;

-- Gives how much it moved, or null if another session is at it. If it has caught up with the
-- outbox, streamed is how many jobs went from there straight to a ticket.
create function howdah.relay_jobs(
  target text, per_ticket integer, workers integer, out moved integer, out streamed integer
) ${BY_INDEX} as $$
declare
  taken_count integer;
  last_ticket bigint;
  -- How many more jobs may get a ticket.
  room integer := 0;
  ids bigint[];
  changed bigint[];
begin
  if not pg_try_advisory_xact_lock(1752135524, hashtext(target)) then return; end if;
  moved := 0;
  -- A restored database may have taken this one's name since the survey.
  if not exists (select from howdah.queue_version where xmin = written::xid) then return; end if;

  with ended as (delete from howdah.job_ended where function = target returning place, lanes)
  select array_agg(lane), array_agg(place) into changed, ids from ended, unnest(lanes) lane;
  if changed is not null then
    delete from howdah.job_lane where ctid = any (array(
      select (select ctid from howdah.job_lane l where (l.lane, l.place) = (e.lane, e.place))
      from unnest(changed, ids) e(lane, place)));
    perform howdah.open_lanes(changed);
    moved := cardinality(changed);
  end if;

  -- graphile-worker finds a function's next job by reading past those of all others that are due,
  -- so a backlog gets no tickets.
  select ticket into last_ticket from howdah.queue_job
  where function = target and status = 'queued' and run_at <= now() order by run_at offset 999 limit 1;
  if not found then
    room := 1000 - howdah.queue_pending(target, 1000, per_ticket, workers);
    moved := moved + 1000 - room;
  elsif (select created_at from howdah._private_jobs where id = last_ticket) > now() - interval '250 ms' then
    -- There may soon be room, and a job that gets its ticket as it is added is written once less.
    return;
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
        order by stamp limit coalesce(nullif(room, 0), 1000)) batch
      where coalesce(bytes_before, 0) < 16777216))
    returning *),
  numbered as (
    select nextval('howdah.job_id') as id, *, case when event = 'row' and depth >= 16 then 'failed'
      when lanes is not null then 'blocked' when room > 0 then 'queued' else 'pending' end as status
    from (select * from taken order by stamp) t),
  issued(tickets) as (
    select howdah.issue_tickets(target, array_agg(id), array_agg(least(created_at, now())),
      array_agg(octet_length(payload)), per_ticket, workers)
    from numbered where status = 'queued'),
  added as (
    insert into howdah.queue_job (id, function, event, payload, status, ticket, depth, lanes, place,
      run_at, created_at, error, finished_at)
    select id, function, event, payload, status, ((table issued) -> id::text)::bigint, depth, lanes, id,
      least(created_at, now()), created_at,
      case status when 'failed' then to_json(
        'A chain of events that cause events was stopped at a depth of 16.'::text) end,
      case status when 'failed' then now() end
    from numbered
    returning id, status)
  select count(*), array_agg(id) filter (where status = 'blocked') into taken_count, ids from added;
  moved := moved + taken_count;
  if ids is null and taken_count < room then streamed := taken_count; end if;
  if ids is not null then
    perform howdah.join_lanes(ids);
    if room > 0 then perform howdah.queue_pending(target, cardinality(ids), per_ticket, workers); end if;
  end if;
end $$;

-- Ends the attempts with these claims, as done unless setbacks has an entry for the claim. Then it
-- starts the jobs for which starts has a claim, under their function, ticket and id.
-- If a crash of the server loses this commit, the jobs run again: none has written anything by it.
create function howdah.step_attempts(
  me uuid, ended_ids bigint[], ended_claims bigint[], setbacks jsonb,
  started_ids bigint[], starts jsonb, max_bytes integer
) returns table (
  claim bigint, event text, payload text, attempt integer, depth integer, created_at timestamptz,
  is_ordered boolean
) ${BY_INDEX} as $$
begin
  perform set_config('synchronous_commit', 'off', true);
  if ended_ids <> '{}' then
    with ended as (
      update howdah.queue_job j set ticket = null, replica = null, claim = null,
        (status, attempts, error, run_at, finished_at) = (
          select coalesce(e ->> 'status', 'done'), j.attempts - case when e ? 'uncounted' then 1 else 0 end,
            case when e is not null then coalesce((e ->> 'error')::json, j.error) end,
            coalesce(clock_timestamp() + (e -> 'delayMs')::float8 * interval '1 ms', j.run_at),
            case when e ->> 'status' is distinct from 'pending' then clock_timestamp() end
          from (select setbacks -> j.claim::text offset 0) s(e))
      where j.id = any (ended_ids) and (j.replica = me and j.claim = any (ended_claims)) is true
      returning function, place, lanes, status)
    insert into howdah.job_ended
    select function, place, lanes from ended where lanes is not null and status <> 'pending';
  end if;
  if started_ids = '{}' then return; end if;
  return query
    update howdah.queue_job j set
      status = 'running', attempts = j.attempts + 1, replica = me, unique_key = null,
      claim = (starts -> concat_ws(' ', j.function, j.ticket, j.id))::bigint
    where j.id = any (started_ids) and j.claim is null
      and starts ? concat_ws(' ', j.function, j.ticket, j.id)
      and exists (select from howdah.queue_version where xmin = written::xid)
    returning j.claim, j.event, case when octet_length(j.payload) <= max_bytes then j.payload end,
      j.attempts, j.depth, j.created_at, j.lanes is not null;
end $$;

-- A shared ticket stays for its other jobs. It is due, so it goes soon even if none is left.
create function howdah.withdraw_tickets(tickets bigint[]) returns void ${BY_INDEX} as $$
begin
  perform howdah.complete_jobs(array(
    select id from howdah._private_jobs where id = any (tickets) and json_typeof(payload) <> 'array'));
end $$;

-- A failed job starts afresh, behind the events of its row. One that waits becomes due.
create or replace function howdah.retry_jobs(ids bigint[]) returns integer ${BY_INDEX} as $$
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
  perform howdah.withdraw_tickets(tickets);
  select array_agg(id), jsonb_object_agg(id, nextval('howdah.job_id')) into revived, places from (
    select id from howdah.queue_job where id = any (ids) and (status = 'failed') is true
    order by id for update) f;
  update howdah.queue_job set attempts = 0, depth = 0, run_at = now(), finished_at = null,
    place = (places -> id::text)::bigint, status = case when lanes is null then 'pending' else 'blocked' end
  where id = any (revived);
  perform howdah.join_lanes(revived);
  return coalesce(cardinality(waiting), 0) + coalesce(cardinality(revived), 0);
end $$;

create or replace function howdah.delete_jobs(ids bigint[], statuses text[]) returns integer
${BY_INDEX} as $$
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
  perform howdah.withdraw_tickets(tickets);
  return removed;
end $$;
`;
