import { type Assets, assetsOf } from "./asset.ts";

/** GraphiQL and its editor's workers as files. The package's own page needs inline scripts. */
export async function readGraphiql(): Promise<Assets> {
  const parts = await import("@graphql-yoga/render-graphiql/graphiql");
  return await assetsOf({
    "graphiql/graphiql.js": parts.js,
    "graphiql/graphiql.css": parts.css,
    "graphiql/editorWorkerService.worker.js": parts.editorWorkerService,
    "graphiql/json.worker.js": parts.jsonWorker,
    "graphiql/graphql.worker.js": parts.graphqlWorker,
  });
}
