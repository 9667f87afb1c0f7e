import { z } from "zod";
import manifest from "../deno.json" with { type: "json" };
import type { RouteDescription } from "../foundation/feature.ts";
import { isApplicationPath, isOpenPath } from "./access.ts";

const SECRET = [{ secretHeader: [] }, { secretBearer: [] }];
const ERROR_CONTENT = { "application/json": { schema: { $ref: "#/components/schemas/Error" } } };

/** The OpenAPI 3.1 document, made from the schemas that validate the routes. */
export function openApiDocument(routes: readonly RouteDescription[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method] = operation(route);
  return {
    openapi: "3.1.0",
    info: { title: "Howdah", version: manifest.version, license: { name: manifest.license } },
    paths,
    components: {
      schemas: { Error: jsonSchema(z.object({ error: z.string(), code: z.string() })) },
      securitySchemes: {
        secretHeader: { type: "apiKey", in: "header", name: "X-Runtime-Secret" },
        secretBearer: { type: "http", scheme: "bearer" },
      },
    },
  };
}

function operation({ method, path, summary, query, body, responses }: RouteDescription): object {
  const open = isOpenPath(path);
  const inPath = [...path.matchAll(/\{(\w+)\}/g)]
    .map(([, name]) => ({ name, in: "path", required: true, schema: { type: "string" } }));
  const { properties = {}, required = [] } = query ? jsonSchema(query) : {};
  const inQuery = Object.entries(properties)
    .map(([name, schema]) => ({ name, in: "query", required: required.includes(name), schema }));
  const statuses = Object.entries({ ...open ? {} : { 403: "Not permitted." }, ...responses });
  return {
    operationId: `${method}${path.replace(/\W+(\w?)/g, (_, next: string) => next.toUpperCase())}`,
    summary,
    security: open ? [] : isApplicationPath(path) ? [...SECRET, {}] : SECRET,
    parameters: [...inPath, ...inQuery],
    requestBody: body && {
      required: !body.safeParse({}).success,
      content: { "application/json": { schema: jsonSchema(body) } },
    },
    responses: Object.fromEntries(statuses.map(([status, description]) => {
      // GraphQL has an error format of its own.
      const ours = Number(status) >= 400 && path !== "/graphql";
      return [status, { description, content: ours ? ERROR_CONTENT : undefined }];
    })),
  };
}

function jsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  return rest;
}
