import assert from "node:assert/strict";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { CALLER_SETTINGS, configuredRoles, createIdentify } from "../../callers/mod.ts";
import { createLogger } from "../../foundation/log.ts";
import { readSettings } from "../../foundation/setting.ts";
import { bearer, clientOf, JWT_SECRET, SECRET } from "../graphql/support.ts";
import {
  createDatabase,
  ROOT,
  slowTest,
  startCluster,
  startService,
  waitFor,
} from "../support/mod.ts";

const now = () => Math.floor(Date.now() / 1000);
const times = () => ({ iat: now(), exp: now() + 600 });

async function makeKey(kid, alg = "RS256") {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  return {
    jwk: { ...await exportJWK(publicKey), kid, alg, use: "sig" },
    async headers(claims, header = { kid }) {
      const token = new SignJWT(claims).setProtectedHeader({ alg, typ: "JWT", ...header });
      return { authorization: `Bearer ${await token.sign(privateKey)}` };
    },
  };
}

/** Serves `sets[path]`, which the test may change. */
function serveKeys(sets) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const keys = sets[new URL(url).pathname]?.map(({ jwk }) => jwk);
    return keys ? Response.json({ keys }) : new Response(null, { status: 500 });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

/** The role that these settings give to headers, or the status with which they refuse them. */
function judge(env) {
  const log = createLogger({ write() {} });
  const identify = createIdentify(readSettings(CALLER_SETTINGS, env), true, log);
  return async (headers) => {
    try {
      return (await identify(new Headers(await headers), false)).role;
    } catch (error) {
      return error.status ?? assert.fail(error);
    }
  };
}

/** For each provider: tokens in the shape that it issues, and the role that each must get. */
const PROVIDERS = {
  Auth0: (iss) => {
    const claims = {
      iss,
      sub: "auth0|6523f1",
      aud: ["https://api.example.com", `${iss}userinfo`],
      scope: "openid profile",
      azp: "Xk2p",
    };
    return [
      [{ ...claims, "https://example.com/roles": ["member", "editor"] }, "editor"],
      [{ ...claims, "https://example.com/roles": [] }, "member"],
      [claims, "member"],
    ];
  },
  Clerk: (iss) => {
    const claims = {
      iss,
      sub: "user_2b8k",
      sid: "sess_2b8m",
      azp: "https://example.com",
      fva: [7, -1],
      nbf: now() + 2,
      v: 2,
    };
    return [
      [{ ...claims, o: { id: "org_1", slg: "shop", rol: "editor" } }, "editor"],
      [claims, "member"],
    ];
  },
  Keycloak: (iss) => {
    const claims = { iss, sub: "f3c1", aud: ["bookshop", "account"], typ: "Bearer", azp: "web" };
    const standard = ["offline_access", "default-roles-shop", "uma_authorization"];
    const resource_access = { account: { roles: ["manage-account", "view-profile"] } };
    return [
      [{ ...claims, realm_access: { roles: [...standard, "editor"] }, resource_access }, "editor"],
      [{ ...claims, realm_access: { roles: standard }, resource_access }, "member"],
    ];
  },
  Cognito: (iss) => {
    const claims = { iss, sub: "24a8", auth_time: now() };
    const access = { ...claims, token_use: "access", client_id: "APP_CLIENT_ID", scope: "openid" };
    const id = { ...claims, token_use: "id", aud: "APP_CLIENT_ID", "cognito:username": "ada" };
    return [
      [{ ...access, "cognito:groups": ["testers", "editor"] }, "editor"],
      [{ ...id, "cognito:groups": ["editor"] }, "editor"],
      [access, "member"],
    ];
  },
  Firebase: (iss) => {
    const firebase = { identities: { email: ["ada@example.com"] }, sign_in_provider: "password" };
    const claims = { iss, aud: "PROJECT", sub: "Zq1", user_id: "Zq1", auth_time: now(), firebase };
    return [[{ ...claims, role: "editor" }, "editor"], [claims, "member"]];
  },
  Supabase: (iss) => [[{
    iss,
    aud: "authenticated",
    sub: "8f6b1c1e-52f4-4a0e-9c55-0d5c3b1f7a10",
    role: "authenticated",
    aal: "aal1",
    amr: [{ method: "password", timestamp: now() }],
    session_id: "5d0c",
    app_metadata: { provider: "email" },
    is_anonymous: false,
  }, "authenticated"]],
};

function documentedSettings(provider) {
  const page = Deno.readTextFileSync(`${ROOT}/docs/auth.md`);
  const [, lines] = new RegExp(`^# ${provider}\\n((?:JWT_.*\\n)+)`, "m").exec(page);
  return Object.fromEntries(lines.trim().split("\n").map((line) => line.split("=")));
}

slowTest("each provider's tokens get their role with the settings in docs/auth.md", async (t) => {
  // The roles have the manual's names, so they get a cluster of their own.
  await using cluster = await startCluster();
  await using database = await createDatabase(
    `create role visitor; create role member; create role editor; create role authenticated;
     create function who() returns text stable language sql as $$
       select current_user || ' ' || (current_setting('request.jwt.claims')::json ->> 'sub') $$;`,
    { cluster },
  );
  const [rsa, retired, ec] = [await makeKey("a"), await makeKey("b"), await makeKey("c", "ES256")];
  const encryption = { jwk: { ...retired.jwk, kid: "d", use: "enc", alg: "RSA-OAEP" } };
  for (const [provider, tokensOf] of Object.entries(PROVIDERS)) {
    await t.step(provider, async () => {
      const settings = documentedSettings(provider);
      const { pathname } = new URL(settings.JWT_JWKS_URL);
      await using keys = serveKeys({ [pathname]: [encryption, retired, rsa, ec] });
      await using service = await startService({
        ...settings,
        JWT_JWKS_URL: keys.url + pathname,
        DATABASE_URL: database.url,
        RUNTIME_SECRET: SECRET,
        GRAPHQL_ANON_ROLE: "visitor",
      });
      const key = provider === "Supabase" ? ec : rsa;
      const send = async (claims) =>
        await clientOf(service, await key.headers({ ...times(), ...claims })).send("{ who }");
      for (const [claims, role] of tokensOf(settings.JWT_ISSUER)) {
        assert.deepEqual((await send(claims)).body, { data: { who: `${role} ${claims.sub}` } });
        assert.equal((await send({ ...claims, iss: "https://other.example" })).status, 401);
        if (!settings.JWT_AUDIENCE) continue;
        const other = claims.aud ? { aud: "other" } : { client_id: "other" };
        assert.equal((await send({ ...claims, ...other })).status, 401);
      }
    });
  }
});

Deno.test("a token takes the first of JWT_ROLES that it holds, then the default, then the anonymous role", async () => {
  const anon = { GRAPHQL_ANON_ROLE: "anon" };
  const roles = { JWT_ROLES: "a, b" };
  const fallback = { JWT_DEFAULT_ROLE: "d" };
  const cases = [
    [anon, { role: "x" }, "x"],
    [anon, {}, "anon"],
    [anon, { role: null }, "anon"],
    [anon, { role: ["a"] }, 401],
    [anon, { role: 7 }, 401],
    [anon, { role: "" }, 401],
    [{}, {}, 401],
    [roles, { role: ["b", "x", "a"] }, "a"],
    [roles, { role: "b" }, "b"],
    [roles, { role: "ab" }, 401],
    [roles, { role: [["a"]] }, 401],
    [{ ...roles, ...anon }, { role: "x" }, "anon"],
    [{ ...roles, ...anon, ...fallback }, { role: ["x"] }, "d"],
    [fallback, { role: ["a"] }, "d"],
    [fallback, { role: "x" }, "x"],
    [{ JWT_ROLE_CLAIM: "a.b" }, { "a.b": "x", a: { b: "y" }, role: "z" }, "x"],
    [
      { JWT_ROLE_CLAIM: "/https:~1~1e.com~1c/r~0/1" },
      { "https://e.com/c": { "r~": [0, "x"] } },
      "x",
    ],
    [{ JWT_ROLE_CLAIM: "/constructor/name", ...anon }, {}, "anon"],
    [{ JWT_ROLE_CLAIM: "/sub/0", ...anon }, { sub: "x" }, "anon"],
  ];
  for (const [env, claims, expected] of cases) {
    const role = await judge({ JWT_SECRET, ...env })(bearer(claims));
    assert.equal(role, expected, JSON.stringify([env, claims]));
  }
  assert.equal(await judge({ JWT_SECRET, ...fallback })({}), 401);
  assert.equal(await judge({ JWT_SECRET, ...fallback, ...anon })({}), "anon");
});

Deno.test("an issuer's clock may be 30 seconds ahead, and a token still ends on time", async () => {
  const roleAt = (claims) => judge({ JWT_SECRET })(bearer({ role: "a", ...claims }));
  assert.equal(await roleAt({ nbf: now() + 29, iat: now() + 29 }), "a");
  assert.equal(await roleAt({ nbf: now() + 90 }), 401);
  assert.equal(await roleAt({ exp: now() - 1 }), 401);
});

Deno.test("a key set signs only for its own issuer, and fails alone", async () => {
  const [one, two] = [await makeKey("same"), await makeKey("same")];
  await using keys = serveKeys({ "/1": [one], "/2": [two] });
  const JWT_JWKS_URL = `${keys.url}/down,${keys.url}/1?a,b, ${keys.url}/2`;
  const paired = judge({
    JWT_JWKS_URL,
    JWT_SECRET,
    JWT_ISSUER: "i0,i1,i2,i3",
    JWT_AUDIENCE: "x,y",
  });
  const claims = (iss, aud = "y") => ({ role: "a", iss, aud });
  assert.equal(await paired(one.headers(claims("i1"))), "a");
  assert.equal(await paired(two.headers(claims("i2", ["z", "x"]))), "a");
  assert.equal(await paired(bearer(claims("i3"))), "a");
  assert.equal(await paired(one.headers(claims("i2"))), 401);
  assert.equal(await paired(one.headers(claims("i3"))), 401);
  assert.equal(await paired(one.headers(claims(["i1"]))), 401);
  assert.equal(await paired(one.headers(claims("i1", "z"))), 401);
  assert.equal(await paired(one.headers(claims("i0"))), 503);

  const unpaired = judge({ JWT_JWKS_URL });
  assert.equal(await unpaired(two.headers({ role: "a" })), "a");
  assert.equal(await unpaired((await makeKey("same")).headers({ role: "a" })), 503);
  assert.throws(() => judge({ JWT_JWKS_URL, JWT_ISSUER: "i0,i1" }), /each of the 3 key sets/);
});

Deno.test("one issuer or audience may hold a comma", async () => {
  const key = await makeKey("k");
  await using keys = serveKeys({ "/": [key] });
  const name = "CN=login, O=Shop";
  const roleOf = judge({
    JWT_JWKS_URL: keys.url,
    JWT_SECRET,
    JWT_ISSUER: name,
    JWT_AUDIENCE: name,
  });
  const claims = { role: "a", iss: name, aud: name };
  assert.deepEqual([await roleOf(key.headers(claims)), await roleOf(bearer(claims))], ["a", "a"]);
});

Deno.test("a token without kid is tried against each key, and against a new one", async () => {
  const [a, b, c] = [await makeKey("a"), await makeKey("b"), await makeKey("c")];
  const sets = { "/": [a, b] };
  await using keys = serveKeys(sets);
  const roleOf = judge({ JWT_JWKS_URL: keys.url });
  assert.equal(await roleOf(b.headers({ role: "b" }, {})), "b");
  assert.equal(await roleOf(b.headers({ role: "b", exp: 1 }, {})), 401);
  assert.equal(await roleOf(b.headers({ role: "b" }, { kid: "a" })), 401);
  assert.equal(await roleOf(c.headers({ role: "c" }, {})), 401);
  sets["/"] = [c];
  await waitFor(async () => await roleOf(c.headers({ role: "c" }, {})) === "c", "the new key");
});

Deno.test("the settings' roles are listed once each, and a bad setting is refused by name", () => {
  const env = { GRAPHQL_ANON_ROLE: "a", API_KEYS: "k:b", JWT_ROLES: "c,b", JWT_DEFAULT_ROLE: "d" };
  assert.deepEqual(configuredRoles(readSettings(CALLER_SETTINGS, env)), ["a", "b", "c", "d"]);
  const bad = {
    JWT_JWKS_URL: "https://a.example/keys, keys.json",
    JWT_ROLE_CLAIM: "/a~b",
    GRAPHQL_PRE_REQUEST: "f(); drop table t",
  };
  for (const [name, value] of Object.entries(bad)) {
    assert.throws(() => readSettings(CALLER_SETTINGS, { [name]: value }), new RegExp(name));
  }
});
