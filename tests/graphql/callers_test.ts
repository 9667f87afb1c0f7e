import assert from "node:assert/strict";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { startService, waitFor } from "../support/mod.ts";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import {
  bearer,
  clientOf,
  connectSocket,
  JWT_SECRET,
  SECRET,
  sharedApi,
  sign,
  uniqueRole,
} from "./support.ts";

const [anon, member, clerk, outsider, owner, chief] = [
  "anon",
  "member",
  "clerk",
  "outsider",
  "owner",
  "chief",
].map(uniqueRole);
const ENV = {
  RUNTIME_SECRET: SECRET,
  JWT_SECRET,
  JWT_ISSUER: "issuer",
  JWT_AUDIENCE: "app",
  API_KEYS: `key:with:colons:${clerk},root-key:postgres`,
  GRAPHQL_ANON_ROLE: anon,
  GRAPHQL_SCHEMAS: "public,inner",
  DATABASE_POOL_SIZE: "2",
};

const api = sharedApi(
  `
  create role ${anon}; create role ${member}; create role ${clerk}; create role ${outsider};
  create role ${chief} superuser; create role ${owner} login password 'x' in role ${member};
  create table folder (id int primary key, owner text not null);
  create table doc (id serial primary key, folder_id int not null references folder, owner text not null, size int);
  insert into folder select n, 'u' || n from generate_series(1, 8) n;
  insert into doc (folder_id, owner, size) select 1 + (n + k) % 8, 'u' || n, n from generate_series(1, 8) n, unnest('{-1,0}'::int[]) k;
  alter table folder enable row level security; alter table doc enable row level security;
  create function me() returns text stable language sql
    as $$ select nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'sub' $$;
  create function who() returns text stable language sql as 'select current_user';
  create function claims() returns text stable language sql as $$ select current_setting('request.jwt.claims', true) $$;
  create policy own on folder using (owner = me()); create policy own on doc using (owner = me());
  grant select, insert on folder, doc to ${member}; grant usage on doc_id_seq to ${member};
  create table staff (id int primary key default 7, name text, salary int);
  insert into staff values (1, 'b', 100), (2, 'a', 200);
  grant select (name), insert (name) on staff to ${clerk};
  create table inbox (id int generated always as identity primary key, body text); grant insert on inbox to ${anon};
  create schema "inner"; create table "inner".memo (id int); insert into "inner".memo values (1);
  grant select on "inner".memo to public; grant usage on schema "inner" to ${member};`,
  ENV,
);

const CLAIMS = { iss: "issuer", aud: "app", role: member, sub: "u1" };
const as = (headers) => clientOf(api.service, headers);
const asUser = async (sub) => as(await bearer({ ...CLAIMS, sub }));

async function refusal(headers, service = api.service) {
  const { status, body } = await clientOf(service, headers).send("{ who }");
  return [status, body.errors?.[0].extensions.code, body.data];
}

Deno.test("each kind of caller runs as its role, with its claims", async () => {
  const { role: _, ...roleless } = CLAIMS;
  const cases = [
    [{ "x-runtime-secret": SECRET }, "postgres"],
    [{ authorization: `Bearer ${SECRET}` }, "postgres"],
    [{ "x-runtime-secret": SECRET, "x-database-role": member }, member],
    [{ "x-runtime-secret": SECRET, "x-database-role": chief }, chief],
    [await bearer(CLAIMS), member],
    [await bearer(roleless), anon],
    [{ "x-api-key": "key:with:colons" }, clerk],
    [{}, anon],
    [{ authorization: "" }, anon],
  ];
  for (const [headers, who] of cases) assert.deepEqual(await as(headers).data("{ who }"), { who });
  assert.deepEqual(JSON.parse((await as(await bearer(CLAIMS)).data("{ claims }")).claims), CLAIMS);
  assert.deepEqual(await as({}).data("{ claims }"), { claims: JSON.stringify({ role: anon }) });
});

Deno.test("a bad credential is 401, never the anonymous role", async () => {
  const token = (text) => ({ authorization: `Bearer ${text}` });
  const { privateKey } = await generateKeyPair("ES256");
  const cases = {
    expired: await bearer({ ...CLAIMS, exp: 1 }),
    early: await bearer({ ...CLAIMS, nbf: 4e9 }),
    audience: await bearer({ ...CLAIMS, aud: "other" }),
    issuer: await bearer({ ...CLAIMS, iss: "other" }),
    key: token(await sign(CLAIMS, { secret: `${JWT_SECRET}!` })),
    algorithm: token(
      await new SignJWT(CLAIMS).setProtectedHeader({ alg: "ES256" }).sign(privateKey),
    ),
    unsigned: token(new UnsecuredJWT(CLAIMS).encode()),
    role: await bearer({ ...CLAIMS, role: [member] }),
    garbage: token("a.b.c"),
    basic: { authorization: "Basic dTpw" },
    apiKey: { "x-api-key": "key" },
    secret: { "x-runtime-secret": "wrong" },
  };
  for (const [name, headers] of Object.entries(cases)) {
    assert.deepEqual(await refusal(headers), [401, "UNAUTHENTICATED", undefined], name);
  }
  assert.equal((await as(cases.expired).error("{ who }")).message, "The token has expired.");
});

Deno.test("a token that was accepted is refused once it expires", async () => {
  const exp = Math.ceil(Date.now() / 1000) + 2;
  const headers = await bearer({ ...CLAIMS, exp });
  await as(headers).data("{ who }");
  await waitFor(() => Date.now() >= exp * 1000);
  assert.deepEqual(await refusal(headers), [401, "UNAUTHENTICATED", undefined]);
});

Deno.test("only the secret reaches a superuser, the connection's role or another caller's role", async () => {
  const FORBIDDEN = [403, "FORBIDDEN", undefined];
  for (
    const role of ["postgres", chief, "none", "pg_read_all_stats", "no_such_role", `${member}"; --`]
  ) {
    assert.deepEqual(await refusal(await bearer({ ...CLAIMS, role })), FORBIDDEN, role);
  }
  assert.deepEqual(await refusal({ "x-api-key": "root-key" }), FORBIDDEN);
  assert.deepEqual(await refusal({ "x-database-role": member }), FORBIDDEN);
  assert.deepEqual(
    await refusal({ ...await bearer({ ...CLAIMS, exp: 1 }), "x-database-role": clerk }),
    FORBIDDEN,
  );

  const url = formatConnectionUrl({ ...api.database.parameters, user: owner, password: "x" });
  await using plain = await startService({ ...ENV, GRAPHQL_ANON_ROLE: "", DATABASE_URL: url });
  for (const role of [owner, "none", clerk]) {
    assert.deepEqual(await refusal(await bearer({ ...CLAIMS, role }), plain), FORBIDDEN, role);
  }
  assert.deepEqual(await refusal(await bearer(CLAIMS), plain), [200, undefined, { who: member }]);
  const UNKNOWN = [401, "UNAUTHENTICATED", undefined];
  assert.deepEqual(await refusal({}, plain), UNKNOWN);
  assert.deepEqual(await refusal(await bearer({ ...CLAIMS, role: undefined }), plain), UNKNOWN);
  assert.equal(
    (await fetch(`${plain.url}/graphql/reload`, { method: "POST" }).then((r) => r.json())).error,
    "forbidden",
  );
});

Deno.test("a refused role writes nothing", async () => {
  const caller = as(await bearer({ ...CLAIMS, role: "postgres" }));
  assert.equal(
    await caller.code('mutation { createFolder(input: {id: 99, owner: "x"}) { id } }'),
    "FORBIDDEN",
  );
  assert.deepEqual(await api.ids("folder(id: 99)"), []);
});

Deno.test("interleaved callers on two connections never see each other's rows, role or claims", async () => {
  const query = `query ($size: Int) {
    who me
    doc { owner folder { owner } }
    folder { docs { owner } docsAggregate { count } }
    theirs: doc(where: {folder: {id: {gt: 0}}, size: {gte: $size}}) { owner }
    docAggregate { count sum { size } }
    docConnection(first: 1) { totalCount }
  }`;
  const users = await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map((n) => asUser(`u${n}`)));
  const checks = Array.from({ length: 600 }, async (_, turn) => {
    const n = 1 + turn % 11;
    if (n === 9) return assert.equal(await as({}).code(query, { size: 0 }), "FORBIDDEN");
    if (n === 10) {
      return assert.deepEqual(await api.data("{ who me docAggregate { count } }"), {
        who: "postgres",
        me: null,
        docAggregate: { count: 16 },
      });
    }
    if (n === 11) {
      return assert.equal(
        await users[0].code('mutation { createDoc(input: {folder_id: 2, owner: "u2"}) { id } }'),
        "FORBIDDEN",
      );
    }
    const mine = { owner: `u${n}` };
    // The second document lies in someone else's folder, so its NOT NULL key leads to no row.
    assert.deepEqual(await users[n - 1].data(query, { size: 0 }), {
      who: member,
      me: mine.owner,
      doc: [{ ...mine, folder: mine }, { ...mine, folder: null }],
      folder: [{ docs: [mine], docsAggregate: { count: 1 } }],
      theirs: [mine],
      docAggregate: { count: 2, sum: { size: 2 * n } },
      docConnection: { totalCount: 2 },
    });
  });
  await Promise.all(checks);
});

Deno.test("identical subscriptions of different callers are not shared", async () => {
  await using sockets = new AsyncDisposableStack();
  const watch = async (sub) =>
    sockets.use(
      connectSocket(api.service, { Authorization: `Bearer ${await sign({ ...CLAIMS, sub })}` }),
    )
      .subscribe("subscription { folder { id } }");
  const [first, second] = [await watch("u1"), await watch("u2")];
  await first.sees({ folder: [{ id: 1 }] });
  await second.sees({ folder: [{ id: 2 }] });
  await (await asUser("u2")).data('mutation { createFolder(input: {id: 20, owner: "u2"}) { id } }');
  await second.sees({ folder: [{ id: 2 }, { id: 20 }] });
  assert.equal(first.results.length, 1);
  await api.sql`delete from folder where id = 20`;
});

Deno.test("a statement that one role prepared gives another no way into a schema", async () => {
  const query = "{ inner_memo { id } }";
  const stranger = as(await bearer({ ...CLAIMS, role: outsider }));
  for (let round = 0; round < 10; round++) {
    assert.deepEqual(await (await asUser("u1")).ids(query), [1]);
    assert.equal((await stranger.error(query)).message, "permission denied for schema inner");
  }
});

Deno.test("with grants on some columns only, statements name no others", async () => {
  const caller = as({ "x-api-key": "key:with:colons" });
  assert.deepEqual(
    await caller.data(
      `{ staff(orderBy: {name: ASC}) { name } unsorted: staff { name } staffAggregate { count }
      staffConnection(first: 1, orderBy: {name: ASC}) { nodes { name } totalCount } }`,
    ),
    {
      staff: [{ name: "a" }, { name: "b" }],
      unsorted: [{ name: "b" }, { name: "a" }],
      staffAggregate: { count: 2 },
      staffConnection: { nodes: [{ name: "a" }], totalCount: 2 },
    },
  );
  assert.deepEqual(await caller.data('mutation { createStaff(input: {name: "c"}) { name } }'), {
    createStaff: { name: "c" },
  });
  for (const query of ["{ staff { salary } }", "{ staff(where: {salary: {gt: 1}}) { name } }"]) {
    assert.equal(await caller.code(query), "FORBIDDEN");
  }
  assert.deepEqual(
    await as({}).data('mutation { createInbox(input: {body: "hi"}) { __typename } }'),
    {
      createInbox: { __typename: "inbox" },
    },
  );
});

Deno.test("keys come from a JWKS, and a rotated key works without a restart", async () => {
  const makeKey = async (kid) => {
    const { publicKey, privateKey } = await generateKeyPair("RS256");
    const token = await new SignJWT(CLAIMS).setProtectedHeader({ alg: "RS256", kid }).sign(
      privateKey,
    );
    return {
      jwk: { ...await exportJWK(publicKey), kid },
      headers: { authorization: `Bearer ${token}` },
    };
  };
  const [old, next] = [await makeKey("old"), await makeKey("next")];
  let keys;
  await using issuer = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => keys ? Response.json({ keys }) : new Response(null, { status: 500 }),
  );
  await using service = await startService({
    ...ENV,
    DATABASE_URL: api.database.url,
    JWT_SECRET: "",
    JWT_JWKS_URL: `http://127.0.0.1:${issuer.addr.port}/keys`,
  });
  assert.deepEqual(await refusal(old.headers, service), [503, "KEYS_UNAVAILABLE", undefined]);
  keys = [old.jwk];
  assert.deepEqual(await refusal(old.headers, service), [200, undefined, { who: member }]);
  assert.equal((await refusal(next.headers, service))[0], 401);
  // The public key must not pass for a shared secret.
  const confused = await sign(CLAIMS, { secret: JSON.stringify(old.jwk) });
  assert.equal((await refusal({ authorization: `Bearer ${confused}` }, service))[0], 401);
  keys = [next.jwk];
  await waitFor(async () => (await refusal(next.headers, service))[0] === 200, "the new key");
});

Deno.test("a view's enum is read and sorted by a role that may not use the enum's schema", async () => {
  await api.sql.unsafe(`
    create schema vault; create type vault.grade as enum ('low', 'high');
    create view rating as select unnest('{high,low}'::vault.grade[]) grade;
    grant select on rating to ${member};`);
  await api.reload();
  const caller = await asUser("u1");
  assert.deepEqual(await caller.data("{ rating(orderBy: {grade: ASC}, limit: 1) { grade } }"), {
    rating: [{ grade: "low" }],
  });
});

Deno.test("an immutable function that reads the claims gets a warning, and no caller gets another's", async () => {
  const body = "language sql as $$select current_setting('request.jwt.claims', true)$$";
  await api.sql.unsafe(`
    create schema helpers;
    create function helpers.fresh() returns text stable ${body};
    create function helpers.frozen() returns text immutable ${body};
    create view whoami as select helpers.frozen()::json ->> 'sub' as sub;
    grant select on whoami to ${member};`);
  await api.reload();
  await waitFor(() => api.service.output().includes("helpers.frozen() reads"), "the warning");
  assert.doesNotMatch(api.service.output(), /helpers\.fresh/);
  for (const sub of ["a", "b", "c", "d", "e"]) {
    const token = await bearer({ role: member, sub, iss: "issuer", aud: "app" });
    assert.deepEqual(await clientOf(api.service, token).data("{ whoami { sub } }"), {
      whoami: [{ sub }],
    });
  }
  await api.sql.unsafe("drop schema helpers cascade");
  await api.reload();
});
