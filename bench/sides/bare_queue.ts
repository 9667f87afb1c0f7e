// graphile-worker alone, with batching on: a statement-level trigger, and an empty task in its process.
import { Logger, run } from "graphile-worker";
import postgres from "postgres";

const connectionString = Deno.env.get("DATABASE_URL")!;
await run({
  connectionString,
  schema: "bare_queue",
  logger: new Logger(() => () => {}),
  parsedCronItems: [],
  taskList: { empty: () => {} },
  preset: {
    worker: {
      concurrentJobs: 8,
      localQueue: { size: 500 },
      completeJobBatchDelay: 50,
      failJobBatchDelay: 50,
    },
  },
});
await postgres(connectionString, { max: 1, idle_timeout: 1, onnotice: () => {} }).unsafe(`
  create or replace function bare_queue.on_insert() returns trigger language plpgsql as $$ begin
    perform bare_queue.add_jobs(array(
      select ('empty', to_json(added), null, null, null, null, null, null)::bare_queue.job_spec
      from added));
    return null;
  end $$;
  drop trigger if exists on_insert on bare;
  create trigger on_insert after insert on bare referencing new table as added
    for each statement execute function bare_queue.on_insert()`);
// The harness waits for a port.
const port = Number(Deno.env.get("PORT"));
Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, () => new Response());
