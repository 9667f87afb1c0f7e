import fc from "fast-check";
import { connect } from "../../postgres/mod.ts";
import {
  createDatabase,
  RUNS_SLOW_TESTS,
  SEEDED,
  slowUnless,
  startCluster,
  startPgBouncer,
  startService,
  waitFor,
} from "../support/mod.ts";
import { checks, gather, ROLES, SELECTIONS, urlAs, USERS, WORLD } from "./live_world.ts";
import { JWT_SECRET } from "./support.ts";

/** Each takes a number below 100 and a user. */
const STATEMENTS = [
  (n, user) => `insert into diary (owner, body) values ('${user}', ${n})`,
  (n, user) => `update diary set body = ${n} where owner = '${user}'`,
  (n, user) => `update diary set owner = '${user}' where id = ${n % 16}`,
  (n) => `delete from diary where id = ${n % 24}`,
  (n) => `insert into tag (diary_id) select id from diary where id % 4 = ${n % 4}`,
  () => "truncate tag",
  (n, user) => `insert into hidden.member values (${n % 3}, '${user}')`,
  (n) => `delete from hidden.member where team = ${n % 3}`,
  (n) => `update hidden."Odd Rate" set factor = ${n}`,
  (n) => `insert into hidden.${n < 50 ? "low" : "high"} values (0, ${n})`,
  () => "refresh materialized view tally",
  (n) => `insert into hidden.secret values (${n})`,
  (n) => `insert into offer (until) values (now() + '${100 + 2 * n} ms')`,
  (n) => n % 2 ? "grant auditor to person" : "revoke auditor from person",
  (n) => `alter role person ${n % 2 ? "inherit" : "noinherit"}`,
  (n) => n % 3 ? "grant select on gauge to person" : "revoke select on gauge from person",
  (n) => `alter policy audit on board using (team <> ${n % 3})`,
  (n) =>
    `create or replace function hidden.rate() returns int stable language sql
      as 'select sum(${n % 2 ? 'factor) from hidden."Odd Rate"' : "value) from hidden.secret"}'`,
];

const ROUTES = {
  "as the tables' owner": {},
  "as a role that cannot read the tables": { user: "doorman" },
  "behind PgBouncer": { pooler: true },
  "on a hot standby": { standby: true },
};

for (const [route, { user = "keeper", pooler, standby }] of Object.entries(ROUTES)) {
  slowUnless(route.endsWith("owner"))(
    `whatever is skipped leaves no subscriber stale and shows none another's rows, ${route}`,
    async () => {
      await using held = new AsyncDisposableStack();
      const cluster = held.use(await startCluster({ config: { autovacuum: "off" } }));
      await cluster.sql.unsafe(ROLES);
      const { sql, parameters, name } = held.use(await createDatabase(WORLD, { cluster }));
      const replica = standby && held.use(await startCluster({ standbyOf: cluster }));
      let target = replica ? { ...replica.parameters, dbname: name } : parameters;
      if (pooler) {
        const login = { ...target, user, password: user };
        target = held.use(await startPgBouncer(login, { poolSize: 4 })).parameters;
      }
      const service = held.use(
        await startService({
          DATABASE_URL: urlAs(user, target),
          DATABASE_POOLER: String(Boolean(pooler)),
          JWT_SECRET,
          GRAPHQL_RATE_LIMIT: "0",
          GRAPHQL_LIVE_POLL_MS: "60",
          GRAPHQL_SCHEMA_POLL_MS: "0",
        }),
      );
      const crowd = held.use(await gather(service, Object.values(SELECTIONS)));
      const slow = held.use(connect(parameters, { max: 3 }));
      const agree = async (what) => {
        const [{ lsn }] = await sql`select pg_current_wal_flush_lsn()::text as lsn`;
        const replayed = () => replica.sql`select where pg_last_wal_replay_lsn() >= ${lsn}::pg_lsn`;
        if (replica) await waitFor(async () => (await replayed()).length);
        await waitFor(async () => (await sql`select from offer where until > now()`).length === 0);
        await crowd.agree(what);
      };
      const noise = () => sql`insert into noise (level) values (1)`;

      const ways = [
        ...STATEMENTS.map((statement) => (n, who) => sql.unsafe(statement(n, who))),
        // One commits while an older one stays open and a newer one has ended.
        async (n, who) => {
          using older = await slow.reserve();
          using middle = await slow.reserve();
          await older.unsafe("begin; insert into noise (level) values (2)");
          await middle.unsafe(`begin; ${STATEMENTS[0](n, who)}`);
          await noise();
          await checks(service, 8);
          await middle.unsafe("commit");
          await agree("a commit between two others");
          await older.unsafe("rollback");
        },
        // A row comes and goes, and some read in between.
        async (n, who) => {
          const [{ id }] = await sql.unsafe(`${STATEMENTS[0](n, who)} returning id`);
          const person = crowd.people[USERS.indexOf(who)];
          person.watches[0].stop();
          person.watches[0] = person.socket.subscribe(`subscription { ${SELECTIONS.diary} }`);
          await waitFor(() => person.watches[0].results.length);
          await sql`delete from diary where id = ${id}`;
        },
        ...replica ? [] : [
          (n, who) =>
            crowd.people[USERS.indexOf(who)].client
              .data(`mutation { createDiary(input: {owner: "${who}", body: ${n}}) { id } }`),
          (n) =>
            crowd.people[0].client.data(`mutation { createBell(input: {level: ${n}}) { id } }`),
        ],
      ];

      // Each way comes once in every pass, in a random order and with random company.
      const number = fc.integer({ min: 0, max: 99 });
      const pass = fc.tuple(
        fc.shuffledSubarray([...ways.keys()], { minLength: ways.length }),
        fc.infiniteStream(fc.tuple(number, fc.constantFrom(...USERS), number)),
      );
      await agree("at first");
      for (
        const [order, dice] of fc.sample(pass, { ...SEEDED, numRuns: RUNS_SLOW_TESTS ? 6 : 1 })
      ) {
        for (const way of order) {
          const [n, who, company] = dice.next().value;
          const timer = company % 2 && setInterval(() => noise().catch(() => {}), 10);
          try {
            // Long enough for the reads to be vouched for by marks, or else right after them.
            if (company % 3) await checks(service, 10);
            await ways[way](n, who);
            if (company % 5) await agree(`way ${way} with ${n}, ${who} and ${company}`);
          } finally {
            clearInterval(timer);
          }
        }
      }
      await agree("at last");
    },
  );
}
