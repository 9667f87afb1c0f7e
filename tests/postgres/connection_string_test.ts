import assert from "node:assert/strict";
import fc from "fast-check";
import {
  formatConnectionString,
  formatConnectionUrl,
  isConnectionString,
  parseConnectionString as parse,
  passwordEnvironment,
  withDefaults,
} from "../../postgres/mod.ts";
import { SEEDED, tempDirectory } from "../support/mod.ts";

const text = fc.string({ unit: fc.constantFrom(..."ab '\\=@:/?&%#,\né🐘"), minLength: 1 });

Deno.test("URLs are read as libpq reads them", () => {
  const cases = {
    "postgresql://": {},
    "postgres:///app": { dbname: "app" },
    "postgres://ann:p%40s#s?@db:6432/my%20app": {
      user: "ann",
      password: "p@s#s?",
      host: "db",
      port: "6432",
      dbname: "my app",
    },
    "postgres://[::1]:5433,other/app": { host: "::1,other", port: "5433,", dbname: "app" },
    "postgres://%2Frun%2Fpg/app": { host: "/run/pg", dbname: "app" },
    "postgres://db/a?dbname=b&options=-c%20x%3D1+2": {
      host: "db",
      dbname: "b",
      options: "-c x=1+2",
    },
    " postgres://db/app\r\n": { host: "db", dbname: "app" },
    "postgres://db/app?user=ann@db": { host: "db", dbname: "app", user: "ann@db" },
    "postgres://db?ssl=true": { host: "db", sslmode: "require" },
  };
  for (const [url, expected] of Object.entries(cases)) assert.deepEqual(parse(url), expected, url);
});

Deno.test("key=value strings take quotes, escapes and spaces around =", () => {
  assert.deepEqual(
    parse(String.raw` host = db  dbname='it\'s \\ here' user=a\ b password='' `),
    { host: "db", dbname: "it's \\ here", user: "a b", password: "" },
  );
});

Deno.test("a plain name is not a connection string", () => {
  assert.deepEqual(
    ["app", "my app", "postgres", "dbname=app", "postgres://db"].map(isConnectionString),
    [false, false, false, true, true],
  );
});

Deno.test("a bad connection string names the cause and no piece of the password", () => {
  const cases = {
    "mysql://ann:hunter2@db/app?a=b": /must start with postgres:\/\//,
    "ann:hunter2@db/app": /must start with postgres:\/\//,
    "postgres://ann:hunter2/x@db/app": /write \/ as %2F/,
    "postgres://ann:/hunter2@db/app": /an @ after a \//,
    "postgres://ann:x@hunter2/y@db/app": /an @ after a \//,
    "postgres://ann:1/x?hunter2=y@db/app": /one of its keys/,
    '"postgres://ann:hunter2@db/app?sslmode=require"': /remove the quotes/,
    "'host=db password=hunter2'": /remove the quotes/,
    "psql 'postgresql://ann:hunter2@db/app?sslmode=require'": /give the URL alone/,
    "DATABASE_URL=postgres://ann:hunter2@db/app": /give the URL alone/,
    "jdbc:postgresql://db/app?password=hunter2": /give the URL alone/,
    "postgres://ann:hunter2@db/app?pgbouncer=true": /remove it and set DATABASE_POOLER/,
    "host=db user= password=hunter2": /its user runs on into a password/,
    "host=db;Password=hunter2": /its host runs on/,
    "postgres://db/app&password=hunter2": /its dbname runs on/,
    "dbname=postgres://ann:hunter2@db/app": /its dbname runs on/,
    "postgres://ann:x@hunter2@db/app": /write @ as %40/,
    "postgres://ann:hunter2%zz@db/app": /write % itself as %25/,
    "postgres://ann:hunter2@db:99999/app": /port is not a number from 1 to 65535/,
    "postgres://ann:hunter2@db/app?schema=public": /"schema" is not a libpq keyword/,
    "postgres://ann:hunter2@[::1/app": /IPv6/,
    "postgres://ann:hunter2@db/a%00": /NUL/,
    "password=x hunter2=y": /one of its keys is not a libpq keyword/,
    "password=x hunter2": /no = after it/,
    "password='hunter2": /quote is not closed/,
  };
  for (const [given, cause] of Object.entries(cases)) {
    assert.throws(() => parse(given), (error) => {
      assert.equal(error.code, "INVALID_CONNECTION_STRING");
      assert.match(error.message, cause);
      return !error.message.includes("hunter2");
    });
  }
});

Deno.test("any value survives formatting, and a child gets the password by environment only", () => {
  fc.assert(
    fc.property(text, text, text, (user, dbname, password) => {
      const open = { host: "::1", port: "5432", user, dbname, application_name: user };
      const all = { ...open, password, sslpassword: password };
      assert.deepEqual(parse(formatConnectionUrl(all)), all);
      assert.deepEqual(parse(formatConnectionString(all)), open);
      assert.deepEqual(passwordEnvironment(all), { PGPASSWORD: password });
    }),
    SEEDED,
  );
});

Deno.test("random text gives parameters or a clear error, never a crash", () => {
  fc.assert(
    fc.property(fc.constantFrom("", "postgres://", "host="), text, (prefix, rest) => {
      try {
        assert.equal(typeof parse(prefix + rest), "object");
      } catch (error) {
        assert.equal(error.code, "INVALID_CONNECTION_STRING");
      }
    }),
    SEEDED,
  );
});

Deno.test("the string wins over the service file, which wins over PG* variables", async () => {
  await using home = await tempDirectory();
  const services = "[shop]\r\nhost=shop-db\r\nuser=clerk\r\n[other]\r\nport=1\r\n";
  await Deno.writeTextFile(`${home.path}/.pg_service.conf`, services);
  const environment = { HOME: home.path, PGSERVICE: "shop", PGHOST: "x", PGDATABASE: "sales" };
  assert.deepEqual(
    withDefaults({ user: "ann" }, environment),
    { host: "shop-db", port: "5432", user: "ann", dbname: "sales" },
  );
  assert.throws(() => withDefaults({ service: "none" }, environment), /"none" is not defined/);
  assert.throws(() => withDefaults({}, { ...environment, PGSERVICEFILE: home.path }), {
    code: "INVALID_CONNECTION_STRING",
    message: /service file cannot be read/,
  });
});
