import assert from "node:assert/strict";
import { waitFor } from "./wait_for.ts";

export const TOUR_SQL = "create table note (id int primary key); insert into note values (7)";

/** Uses each feature once, on a service whose database has `TOUR_SQL`. Returns the backup run. */
export async function tour(service) {
  const answer = await service.json("POST", "/graphql", { query: "{ note { id } }" });
  assert.deepEqual(answer.body, { data: { note: [{ id: 7 }] } });

  const code = `import { basename } from "node:path";
    export const handler = (data: { path: string }) => basename(data.path);`;
  const deployed = await service.json("POST", "/deploy", { id: "base", code });
  assert.equal(deployed.status, 201, JSON.stringify(deployed.body));
  assert.equal((await service.json("POST", "/invoke/base", { path: "/a/b" })).body, "b");

  const run = await takeBackup(service);
  assert.equal(run.status, "COMPLETED", JSON.stringify(run));
  return run;
}

/** Starts a backup, and returns its run once that has ended. */
export async function takeBackup(service, request = {}) {
  const started = await service.json("POST", "/backups", request);
  assert.equal(started.status, 202, JSON.stringify(started.body));
  return await waitFor(
    async () => {
      const { body } = await service.json("GET", `/backups/${started.body.id}`);
      return body.status !== "IN_PROGRESS" && body;
    },
    "the backup to end",
    90_000,
  );
}
