// PostGraphile as a library on Node's own HTTP server, with no framework, log or development aid.
const { createSecretKey } = require("node:crypto");
const { createServer } = require("node:http");
const { env } = require("node:process");
const { verify } = require("jsonwebtoken");
const { postgraphile } = require("postgraphile");
const { makePgService } = require("postgraphile/adaptors/pg");
const { grafserv } = require("postgraphile/grafserv/node");
const { PostGraphileAmberPreset } = require("postgraphile/presets/amber");

// Given a string, jsonwebtoken would make this key again for every request.
const key = env.JWT_SECRET && createSecretKey(env.JWT_SECRET, "utf8");

function context({ node }) {
  const token = node.req.headers.authorization.replace(/^Bearer /, "");
  const claims = verify(token, key, { algorithms: ["HS256"] });
  return { pgSettings: { role: claims.role, "request.jwt.claims": JSON.stringify(claims) } };
}

const instance = postgraphile({
  extends: [PostGraphileAmberPreset],
  pgServices: [makePgService({
    connectionString: env.DATABASE_URL,
    schemas: ["public"],
    poolConfig: { max: Number(env.POOL_SIZE), idleTimeoutMillis: 0 },
    pubsub: false,
  })],
  // Plain lists are what Howdah is asked for, and cost PostGraphile less than connections.
  schema: { defaultBehavior: "-connection +list" },
  grafast: { explain: false, ...key && { context } },
  grafserv: { graphiql: false, watch: false, websockets: false, outputDataAsString: true },
});

instance.getSchema().then(async () => {
  const server = createServer();
  await instance.createServ(grafserv).addTo(server);
  server.listen(Number(env.PORT), "127.0.0.1");
});
