import assert from "node:assert/strict";
import { findProgram, formatConnectionString, passwordEnvironment } from "../../postgres/mod.ts";
import {
  createDatabase,
  spawnProgram,
  startService,
  takeBackup,
  tempDirectory,
} from "../support/mod.ts";

const FERRY = `
  create table town (id int primary key, name text not null);
  create table home (id int primary key, street text not null, town_id int not null references town);
  create table rider (id int primary key, name text not null, home_id int references home);
  create table trip (id int primary key, rider_id int not null references rider, seats int not null);
  insert into town select n, 'Tøwn ' || n from generate_series(1, 12) n;
  insert into home select n, n || ' O''Quay "East"', n % 12 + 1 from generate_series(1, 150) n;
  insert into rider select n, 'Rider ' || n, nullif(n % 151, 0) from generate_series(1, 200) n;
  insert into trip select n, n * 7 % 190 + 1, n % 4 + 1 from generate_series(1, 5000) n;`;

Deno.test("one service answers a nested query as SQL does, runs a function and takes a backup that restores", async () => {
  await using database = await createDatabase(FERRY);
  await using backups = await tempDirectory();
  await using service = await startService({
    DATABASE_URL: database.url,
    BACKUP_DIRECTORY: backups.path,
    RUNTIME_SECRET: "s",
    PROJECT_ID: "ferry",
  });

  const query = `{ rider(orderBy: { id: ASC }) {
    name  home { street town { name } }  trips(orderBy: { id: DESC }) { id seats } } }`;
  const riders = await database.sql`
    select r.name,
      (select json_build_object('street', h.street, 'town', json_build_object('name', t.name))
        from home h join town t on t.id = h.town_id where h.id = r.home_id) as home,
      (select coalesce(json_agg(json_build_object('id', id, 'seats', seats) order by id desc), '[]')
        from trip where rider_id = r.id) as trips
    from rider r order by r.id`;
  assert.equal(riders.length, 200);
  assert.deepEqual((await service.json("POST", "/graphql", { query })).body, {
    data: { rider: [...riders] },
  });

  const diary = `const seen = [];
    function handler(data, { event }) {
      if (event) seen.push([event, data.projectId, data.status ?? null]);
      return seen;
    }`;
  const hookType = ["pre-backup", "post-backup"];
  for (
    const [id, code] of [["diary", diary], [
      "angry",
      "function handler() { throw new Error('no'); }",
    ]]
  ) {
    assert.equal((await service.json("POST", "/deploy", { id, code, hookType })).status, 201);
  }
  assert.deepEqual((await service.json("POST", "/invoke/diary")).body, []);

  const run = await takeBackup(service);
  assert.equal(run.status, "COMPLETED");
  assert.deepEqual((await service.json("POST", "/invoke/diary")).body, [
    ["pre-backup", "ferry", null],
    ["post-backup", "ferry", "COMPLETED"],
  ]);

  await using copy = await createDatabase();
  const dump = [...Deno.readDirSync(backups.path)].find(({ name }) => name.endsWith(".dump"));
  const restored = await spawnProgram((await findProgram("pg_restore")).path, [
    `--dbname=${formatConnectionString(copy.parameters)}`,
    `${backups.path}/${dump.name}`,
  ], { env: passwordEnvironment(copy.parameters) }).finished;
  assert.equal(restored.code, 0, restored.stderr);
  const trips = (sql) => sql`select count(*)::int, sum(id * seats)::int from trip`.values();
  assert.deepEqual([...await trips(copy.sql)], [...await trips(database.sql)]);
  assert.equal((await trips(copy.sql))[0][0], 5000);
});
