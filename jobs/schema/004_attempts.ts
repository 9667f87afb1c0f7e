import { BY_INDEX } from "./planning.ts";

/** The start and end of attempts, and what recovers those that were lost. */
export default `
-- Takes an object with an entry for each ticket. One that is no longer its job's does nothing.
create function howdah.end_jobs(ends jsonb) returns void ${BY_INDEX} as $$
begin
  with ended as (
    update howdah.queue_job j set ticket = null, replica = null, claim = null,
      (status, attempts, error, run_at, finished_at) = (
        select e.status, j.attempts - case when e.uncounted then 1 else 0 end,
          case when e.status <> 'done' then coalesce(e.error::json, j.error) end,
          coalesce(clock_timestamp() + e."delayMs" * interval '1 ms', j.run_at),
          case when e.status <> 'pending' then clock_timestamp() end
        from jsonb_to_record(ends -> j.ticket::text)
          e(status text, error text, "delayMs" float8, uncounted boolean))
    where id = any (array(select (value ->> 'id')::bigint from jsonb_each(ends)))
      and ends ? ticket::text
    returning function, place, lanes, status)
  insert into howdah.job_ended
  select function, place, lanes from ended where lanes is not null and status <> 'pending';
end $$;

-- The last statement of a handler's transaction. Fails if the job has passed to another attempt.
create function howdah.commit_job(job_id bigint, held_ticket bigint, is_done boolean) returns void
${BY_INDEX} as $$
begin
  perform from howdah.queue_job where id = job_id and ticket = held_ticket for update;
  if not found then
    raise sqlstate 'HW002' using message = 'the job was given up for lost, and runs again';
  end if;
  if is_done then
    perform howdah.end_jobs(
      jsonb_build_object(held_ticket::text, jsonb_build_object('id', job_id, 'status', 'done')));
  end if;
end $$;

-- If a crash of the server loses this commit, the jobs run again: none has written anything by it.
create function howdah.step_jobs(me uuid, ends jsonb, starts jsonb, max_bytes integer)
returns table (claim bigint, event text, payload text, attempt integer, depth integer, created_at timestamptz)
${BY_INDEX} as $$
begin
  perform set_config('synchronous_commit', 'off', true);
  if ends <> '{}' then perform howdah.end_jobs(ends); end if;
  return query
    update howdah.queue_job j set
      status = 'running', attempts = j.attempts + 1, replica = me, unique_key = null,
      claim = (starts -> j.ticket::text ->> 'claim')::bigint
    where j.id = any (array(select (value ->> 'id')::bigint from jsonb_each(starts)))
      and (starts -> j.ticket::text ->> 'functionId' = j.function) is true and j.claim is null
      and exists (select from howdah.queue_version where xmin = written::xid)
    returning j.claim, j.event, case when octet_length(j.payload) <= max_bytes then j.payload end,
      j.attempts, j.depth, j.created_at;
end $$;

-- Takes the tickets from the jobs that nobody is working on, and gives their number.
create function howdah.recover_jobs(me uuid, last_claim bigint, held bigint[], of_others boolean)
returns integer ${BY_INDEX} as $$
declare
  target text;
  lost bigint[] := '{}';
begin
  -- After a restore, a job that was changed here would pass for one that was added since.
  if not exists (select from howdah.queue_version where xmin = written::xid) then return 0; end if;
  for target in select howdah.job_functions() loop
    lost := lost || array(
      select id from howdah.queue_job j where function = target and status between 'running' and 'running'
        and case when replica = me then claim <= last_claim and claim <> all (held)
          else of_others and not exists (select from howdah.queue_replica r
            where r.id = j.replica and seen_at > now() - interval '20 s') end
      order by status, id + 0 for update skip locked);
    -- A worker starts what it has locked within a second, or gives it back.
    lost := lost || array(
      select id from howdah.queue_job j where function = target and status = 'queued' and run_at <= now()
        and (select t.attempts < t.max_attempts and coalesce(t.locked_at > now() - interval '20 s', true)
          from howdah._private_jobs t where t.id = j.ticket) is not true
      order by run_at for update skip locked);
  end loop;
  delete from howdah._private_jobs
  where id = any (array(select ticket from howdah.queue_job where id = any (lost)));
  update howdah.queue_job set status = 'pending', ticket = null, replica = null, claim = null,
    error = case when status = 'running'
      then to_json('The attempt was lost with its replica or its connection.'::text) else error end
  where id = any (lost);
  return cardinality(lost);
end $$;

create function howdah.expire_jobs() returns integer ${BY_INDEX} as $$
declare
  removed integer;
begin
  delete from howdah.queue_replica where seen_at < now() - interval '1 hour';
  delete from howdah.queue_job where id = any (array(
    select id from howdah.queue_job where status = 'done' and finished_at < now() - interval '7 days'
    order by finished_at limit 5000 for update skip locked));
  get diagnostics removed = row_count;
  return removed;
end $$;

-- What was due in a backup may have run since it was taken, so it fails until someone decides.
create function howdah.fail_restored_jobs() returns integer language plpgsql as $$
declare
  cause json := to_json(text 'It was unfinished in a backup that was restored, and may have run '
    'since that was taken: retry or delete it.');
  -- A restore builds a table's indexes after loading it. Younger rows were written since.
  outbox_loaded integer := (select age(xmin) from pg_index where indexrelid = to_regclass('howdah.outbox_order'));
  jobs_loaded integer := (select age(xmin) from pg_index where indexrelid = to_regclass('howdah.job_unique_key'));
  failed integer;
  recorded integer;
begin
  if outbox_loaded is null or jobs_loaded is null or not exists (select from howdah.queue_version) then
    raise object_not_in_prerequisite_state using message = 'the queue is only partly restored';
  end if;
  update howdah.queue_version set written = pg_current_xact_id() where not xmin = written::xid;
  if not found then return 0; end if;
  -- Handlers use ids to tell a repeat from news, and those after the backup's last are spent.
  perform setval('howdah.job_id', greatest(nextval('howdah.job_id'),
    date_part('epoch', now())::bigint * 100000));
  delete from howdah.job_lane;
  delete from howdah.job_ended;
  update howdah.queue_job set status = 'failed', error = cause, finished_at = now(),
    ticket = null, replica = null, claim = null, unique_key = null
  where finished_at is null and (run_at <= now() or attempts > 0) and age(xmin) >= jobs_loaded;
  get diagnostics failed = row_count;
  -- Rows that were loaded after the indexes, as by logical replication, go on in their order.
  perform howdah.join_lanes(array(
    select id from howdah.queue_job where finished_at is null and lanes is not null));
  with taken as (delete from howdah.queue_outbox where age(xmin) >= outbox_loaded returning *)
  insert into howdah.queue_job
    (function, event, payload, status, depth, lanes, error, run_at, created_at, finished_at)
  select function, event, payload, 'failed', depth, lanes, cause, created_at, created_at, now()
  from taken order by stamp;
  get diagnostics recorded = row_count;
  return failed + recorded;
end $$;
`;
