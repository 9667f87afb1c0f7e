// Real packages, each deployed with the command and put to its usual work.
import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { startS3 } from "../backup/s3_server.ts";
import { assertFails, testOnEach } from "../runtime/support.ts";
import { startCluster } from "../support/mod.ts";
import { localhostCertificates, startMailServer } from "./servers.ts";
import { deployFiles, secretFlags } from "./support.ts";

const test = testOnEach({ process: {} });
const inBoth = testOnEach({ process: {}, thread: { FUNCTION_ISOLATION: "thread" } }, {
  slow: "thread",
});

const stack = new AsyncDisposableStack();
let certificates, cluster;
Deno.test.beforeAll(async () => {
  certificates = stack.use(await localhostCertificates());
  cluster = stack.use(await startCluster({ config: certificates.config }));
  await cluster.sql.unsafe(`set password_encryption = 'scram-sha-256';
    create role app login password 'pass word';
    create table note (id serial primary key, body text); grant all on note, note_id_seq to app`);
});
Deno.test.afterAll(() => stack.disposeAsync());

const databaseFlags = () => [
  `--allow-host=localhost:${cluster.port}`,
  ...secretFlags({
    URL: `postgres://app:pass%20word@localhost:${cluster.port}/postgres`,
    CA: certificates.ca,
  }),
];
const WHO = "select current_user::text as role, ssl from pg_stat_ssl where pid = pg_backend_pid()";

test("hono routes a request, and zod checks its body", async (s) => {
  await deployFiles(
    s,
    "api",
    `import { Hono } from "npm:hono@5.0.3"; import { z } from "npm:zod@4.6.7";
    const User = z.object({ email: z.email() });
    export default new Hono().post("/users/:id", async (c) => {
      const { data, error } = User.safeParse(await c.req.json());
      return data ? c.json({ id: c.req.param("id"), ...data }) : c.json(error.issues[0].path, 422);
    });`,
  );
  assert.deepEqual(await s.call("api/users/7", { email: "a@b.test" }), {
    id: "7",
    email: "a@b.test",
  });
  const { status, body } = await s.tryCall("api/users/7", { email: "a" });
  assert.deepEqual([status, body], [422, ["email"]]);
});

test("stripe verifies a webhook by its exact bytes", async (s) => {
  await deployFiles(
    s,
    "stripe",
    `import Stripe from "npm:stripe@23.2.0";
    const { webhooks } = new Stripe("sk_test_unused");
    Deno.serve(async (request) => {
      const given = [await request.text(), request.headers.get("stripe-signature"), Deno.env.get("KEY")];
      try {
        const later = await webhooks.constructEventAsync(...given, undefined, Stripe.createSubtleCryptoProvider());
        return Response.json([webhooks.constructEvent(...given).id, later.id]);
      } catch (error) {
        return Response.json(error.type, { status: 400 });
      }
    });`,
    secretFlags({ KEY: "whsec_test" }),
  );
  const signed = '{ "id":  "evt_é", "object": "event" }\n';
  const at = Math.floor(Date.now() / 1000);
  const signature = createHmac("sha256", "whsec_test").update(`${at}.${signed}`).digest("hex");
  const headers = {
    "content-type": "application/json",
    "stripe-signature": `t=${at},v1=${signature}`,
  };
  const post = async (body) =>
    await (await s.fetch("/invoke/stripe", { method: "POST", headers, body })).json();
  assert.deepEqual(await post(signed), ["evt_é", "evt_é"]);
  assert.equal(await post(signed.trim()), "StripeSignatureVerificationError");
});

const CLIENTS = {
  pg: `import pg from "npm:pg@8.23.1";
    export async function handler({ password, trust = true }, { secrets }) {
      const client = new pg.Client({
        connectionString: secrets.URL.replace("pass%20word", password ?? "$&"),
        ssl: trust ? { ca: secrets.CA } : true,
      });
      await client.connect();
      return (await client.query("${WHO}").finally(() => client.end())).rows;
    }`,
  postgres: `import postgres from "npm:postgres@4.3.0";
    export async function handler({ password, trust = true }, { secrets }) {
      const sql = postgres(secrets.URL.replace("pass%20word", password ?? "$&"), {
        ssl: trust ? { ca: secrets.CA } : "verify-full",
      });
      return await sql\`${WHO}\`.finally(() => sql.end());
    }`,
};
for (const [name, code] of Object.entries(CLIENTS)) {
  inBoth(`${name} signs in with SCRAM over verified TLS`, async (s) => {
    const [{ rolpassword }] = await cluster
      .sql`select rolpassword from pg_authid where rolname = 'app'`;
    assert.match(rolpassword, /^SCRAM-SHA-256/);
    await deployFiles(s, name, code, databaseFlags());
    assert.deepEqual(await s.call(name), [{ role: "app", ssl: true }]);
    assertFails(
      await s.tryCall(name, { password: "wrong" }),
      500,
      "FUNCTION_ERROR",
      /authentication failed/,
    );
    assertFails(await s.tryCall(name, { trust: false }), 500, "FUNCTION_ERROR", /certificate/);
  });
}

test("drizzle-orm writes and reads through a driver that only package.json names", async (s) => {
  await deployFiles(s, "drizzle", {
    "package.json": { dependencies: { "drizzle-orm": "0.45.4", pg: "8.23.1" } },
    "schema.ts": `import { pgTable, serial, text } from "drizzle-orm/pg-core";
      export const note = pgTable("note", { id: serial().primaryKey(), body: text() });`,
    "index.ts":
      `import { eq } from "drizzle-orm"; import { drizzle } from "drizzle-orm/node-postgres";
      import { note } from "./schema";
      const db = drizzle({ connection: { host: "localhost", port: ${cluster.port}, connectionString: process.env.URL, ssl: { ca: process.env.CA } } });
      export default ({ body }) => db.transaction(async (tx) => {
        const [{ id }] = await tx.insert(note).values({ body }).returning();
        return await tx.select().from(note).where(eq(note.id, id));
      });`,
  }, databaseFlags());
  assert.deepEqual(await s.call("drizzle", { body: "it's" }), [{ id: 1, body: "it's" }]);
  assert.deepEqual([...await cluster.sql`select body from note`], [{ body: "it's" }]);
});

inBoth(
  "nodemailer sends over STARTTLS and over TLS, to a host that is allowed by name",
  async (s) => {
    await using upgrading = await startMailServer(certificates);
    await using secure = await startMailServer({ ...certificates, secure: true });
    await deployFiles(
      s,
      "mail",
      `import nodemailer from "npm:nodemailer@10.6.1";
    export default async (server, { secrets }) => {
      const transport = nodemailer.createTransport({
        ...server, host: "localhost", tls: { ca: secrets.CA }, auth: { user: "app", pass: "letters" },
      });
      const attachments = [{ filename: "a.txt", content: "attached" }];
      return (await transport.sendMail({ from: "a@a.test", to: "b@b.test", subject: "Hi", text: "Text", attachments })).accepted;
    };`,
      [
        `--allow-host=localhost:${upgrading.port},localhost:${secure.port}`,
        ...secretFlags({ CA: certificates.ca }),
      ],
    );
    for (const server of [upgrading, secure]) {
      assert.deepEqual(await s.call("mail", { port: server.port, secure: server === secure }), [
        "b@b.test",
      ]);
      const [{ to, secure: wasSecure, text }] = server.messages;
      assert.deepEqual([to, wasSecure], [["b@b.test"], true]);
      assert.match(text, new RegExp(`Subject: Hi[^]*${btoa("attached")}`));
    }
  },
);

test("supabase-js queries a REST endpoint with its key", async (s) => {
  await using api = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url, headers }) => {
      const { pathname, search } = new URL(url);
      return Response.json([{ asked: pathname + search, key: headers.get("apikey") }]);
    },
  );
  await deployFiles(
    s,
    "supabase",
    `import { createClient } from "npm:@supabase/supabase-js@2.119.2";
    const supabase = createClient(Deno.env.get("SUPABASE_URL"), Deno.env.get("SUPABASE_ANON_KEY"));
    Deno.serve(async () => Response.json((await supabase.from("todos").select("id").eq("done", false)).data));`,
    [
      `--allow-host=127.0.0.1:${api.addr.port}`,
      ...secretFlags({
        SUPABASE_URL: `http://127.0.0.1:${api.addr.port}`,
        SUPABASE_ANON_KEY: "anon",
      }),
    ],
  );
  assert.deepEqual(await s.call("supabase"), [{
    asked: "/rest/v1/todos?select=id&done=eq.false",
    key: "anon",
  }]);
  assert.deepEqual(await s.lines("supabase"), []);
});

test("the S3 client puts, lists and gets an object", async (s) => {
  await using s3 = await startS3();
  await deployFiles(
    s,
    "s3",
    `import * as S3 from "npm:@aws-sdk/client-s3@3.1191.0";
    const client = new S3.S3Client({
      endpoint: "http://${s3.endpoint}", region: "us-east-1", forcePathStyle: true, defaultsMode: "standard",
      credentials: { accessKeyId: "S3RVER", secretAccessKey: "S3RVER" },
    });
    export default async ({ Body, ContentMD5 }) => {
      const object = { Bucket: "vault", Key: "a b.txt" };
      await client.send(new S3.PutObjectCommand({ ...object, Body, ContentMD5 }));
      const { Contents } = await client.send(new S3.ListObjectsV2Command({ Bucket: "vault" }));
      const got = await client.send(new S3.GetObjectCommand(object));
      return [Contents[0].Key, await got.Body.transformToString()];
    };`,
    [`--allow-host=${s3.endpoint}`],
  );
  const ContentMD5 = createHash("md5").update("é").digest("base64");
  assert.deepEqual(await s.call("s3", { Body: "é", ContentMD5 }), ["a b.txt", "é"]);
  assert.deepEqual(await s3.keys(), ["a b.txt"]);
});

test("a package's WebAssembly draws an image", async (s) => {
  await deployFiles(
    s,
    "image",
    `import { initWasm, Resvg } from "npm:@resvg/resvg-wasm@2.6.2";
    import compiled from "npm:@resvg/resvg-wasm@2.6.2/index_bg.wasm";
    await initWasm(compiled);
    const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"><rect width="1" height="1" fill="red"/></svg>';
    export default () => [...new Resvg(svg).render().pixels];`,
  );
  assert.deepEqual(await s.call("image"), [255, 0, 0, 255]);
});
