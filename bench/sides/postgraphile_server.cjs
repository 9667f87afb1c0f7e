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

// Each is loaded only for the scenario that needs it, so that it slows no other.
const PLUGINS = {
  "order-by-related": () => ({
    plugins: [require("@graphile-contrib/pg-order-by-related").PgOrderByRelatedPlugin],
    // It would offer only orders by an indexed column, though no index serves this one.
    disablePlugins: ["PgIndexBehaviorsPlugin"],
  }),
  "aggregates": () => ({
    extends: [
      require("postgraphile-plugin-connection-filter").PostGraphileConnectionFilterPreset,
      require("@graphile/pg-aggregates").PgAggregatesPreset,
    ],
  }),
};

const instance = postgraphile({
  extends: [PostGraphileAmberPreset, ...env.PLUGIN ? [PLUGINS[env.PLUGIN]()] : []],
  pgServices: [makePgService({
    connectionString: env.DATABASE_URL,
    schemas: ["public"],
    poolConfig: { max: Number(env.POOL_SIZE), idleTimeoutMillis: 0 },
    pubsub: false,
  })],
  // Plain lists are what Howdah is asked for, and cost PostGraphile less than connections.
  // Aggregates are fields of connections.
  schema: env.PLUGIN === "aggregates" ? {} : { defaultBehavior: "-connection +list" },
  grafast: { explain: false, ...key && { context } },
  grafserv: { graphiql: false, watch: false, websockets: false, outputDataAsString: true },
});

instance.getSchema().then(async () => {
  const server = createServer();
  await instance.createServ(grafserv).addTo(server);
  server.listen(Number(env.PORT), "127.0.0.1");
});
