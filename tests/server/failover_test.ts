import assert from "node:assert/strict";
import { connectSocket } from "../graphql/support.ts";
import {
  createDatabase,
  slowTest,
  startService,
  startSilentProxy,
  takeBackup,
  tempDirectory,
  TOUR_SQL,
  waitFor,
} from "../support/mod.ts";

/** The promise is 30 seconds. The rest is for a busy machine. */
const PATIENCE_MS = 90_000;

slowTest(
  "two replicas recover from a failover that leaves all their connections silent",
  async (t) => {
    await using database = await createDatabase(TOUR_SQL);
    await using proxy = await startSilentProxy(database.parameters);
    await using directory = await tempDirectory();
    const env = {
      DATABASE_URL: proxy.url,
      BACKUP_DIRECTORY: directory.path,
      GRAPHQL_RATE_LIMIT: "0",
      // So that only a notification can bring a write to the other replica's subscriber.
      GRAPHQL_LIVE_POLL_MS: "3600000",
    };
    await using one = await startService(env);
    await using two = await startService(env);
    const graphql = async (service, query) =>
      (await service.json("POST", "/graphql", { query })).body.data;
    const deploy = async (id, result, more) =>
      (await one.json("POST", "/deploy", { id, code: `const handler = () => ${result}`, ...more }))
        .status < 300;
    const ticks = async (since) =>
      (await database.sql`select from howdah.schedule_tick where planned > ${since}`).length;

    assert.ok(await deploy("version", 1));
    assert.ok(await deploy("clock", 0, { schedule: "* * * * * *" }));
    assert.equal((await two.json("POST", "/invoke/version", {})).body, 1);
    await using socket = connectSocket(two);
    const live = socket.subscribe("subscription { note(where: {id: {gt: 7}}, limit: 1) { id } }");
    await live.sees({ note: [] });
    // Fills the pools, so that most of their connections are idle when they go silent.
    await Promise.all(Array.from({ length: 24 }, () => graphql(one, "{ note { id } }")));

    // A backup is caught in the middle, with its lock, its sessions and pg_dump.
    const silenced = proxy.silenceAt("COPY public.note");
    const caught = (await one.json("POST", "/backups", {})).body.id;
    await silenced;
    const since = new Date();
    await database.sql`create table later (id int primary key)`;

    let id = 100;
    const recoveries = {
      "/ready": async () =>
        (await Promise.all([one, two].map((each) => each.json("GET", "/ready"))))
          .every(({ status }) => status === 200),
      "every pooled connection": async () =>
        (await Promise.all(Array.from({ length: 24 }, () => graphql(one, "{ note { id } }"))))
          .every(Boolean),
      "DDL": () => graphql(two, "{ later { id } }"),
      "a deploy on the other replica": async () =>
        await deploy("version", 2) && (await two.json("POST", "/invoke/version", {})).body === 2,
      "a live query": async () => {
        if (live.results.at(-1).data?.note.length === 1) return true;
        await graphql(one, `mutation { createNote(input: {id: ${id++}}) { id } }`);
      },
      "a schedule": () => ticks(new Date(since.getTime() + 1000)),
      "the end of the backup that was caught": async () =>
        (await two.json("GET", `/backups/${caught}`)).body.finishedAt,
      "the LISTENs": async () =>
        (await database.sql`select from pg_stat_activity where datname = current_database()
        and query ilike 'listen%' and backend_start > ${since}`).length >= 3,
    };
    const seconds = await Promise.all(
      Object.entries(recoveries).map(async ([what, recovered]) => {
        await waitFor(recovered, what, PATIENCE_MS);
        return `${what} after ${Math.round((Date.now() - since) / 1000)} s`;
      }),
    );
    console.log(seconds.join(", "));

    await t.step("a later backup succeeds, on the other replica", async () => {
      const run = await waitFor(() => takeBackup(two), "a backup to start");
      assert.equal(run.status, "COMPLETED", JSON.stringify(run));
    });
  },
);
