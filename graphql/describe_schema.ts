import { printSchema } from "graphql";
import { atOnce } from "../foundation/steps.ts";
import { connect, type ConnectionParameters, type Sql } from "../postgres/mod.ts";
import { readCatalog } from "./catalog/read.ts";
import { explainCatalogError } from "./execution/failures.ts";
import { poolOptions } from "./execution/pool.ts";
import type { FunctionSdl } from "./function_contract.ts";
import { isUnreadable, readNames } from "./name_store.ts";
import { describeLeftOut } from "./schema/left_out.ts";
import { buildStableSchema } from "./schema/stable_schema.ts";
import type { GraphqlSettings } from "./settings.ts";

/**
 * The schema that the service would serve, as SDL, and what it would log. Writes nothing.
 * `functions` take the place of the deployed ones, and SDL that a deploy would refuse throws.
 */
export async function describeSchema(
  parameters: ConnectionParameters,
  stateParameters: ConnectionParameters | undefined,
  settings: GraphqlSettings,
  functions?: readonly FunctionSdl[],
): Promise<{ sdl: string; warnings: readonly string[]; dropped: readonly string[] }> {
  await using sql = connect(parameters, { ...poolOptions(parameters, settings), max: 1 });
  await using state = stateParameters && connect(stateParameters, { max: 1, prepare: false });
  const [names, served] = await Promise.all([
    readNames(state ?? sql, settings.GRAPHQL_SCHEMAS[0] ?? ""),
    functions ?? readDeployedSdl(state ?? sql),
  ]).catch((error) => {
    throw explainCatalogError(error, stateParameters ?? parameters);
  });
  const catalog = await readCatalog(sql, settings).catch((error) => {
    throw explainCatalogError(error, parameters);
  });
  const extend = served.length === 0 ? undefined : (await import("./functions/extension.ts"))
    .extensionOf(served, functions?.map(({ id }) => id));
  const built = atOnce(
    buildStableSchema(JSON.parse(catalog), settings, names?.holders ?? {}, extend),
  );
  const leftOut = describeLeftOut(built.leftOut).map(({ message }) => message);
  const { schema, warnings, dropped } = built;
  return { sdl: printSchema(schema), warnings: [...warnings, ...leftOut], dropped };
}

/** The SDL of the deployed functions, from the state schema. */
export async function readDeployedSdl(sql: Sql): Promise<readonly FunctionSdl[]> {
  try {
    return await sql<FunctionSdl[]>`
      select id, options ->> 'graphql' as sdl
      from howdah.function join howdah.function_version using (id, version)
      where options ->> 'graphql' is not null order by id collate "C"`;
  } catch (error) {
    if (isUnreadable(error)) return [];
    throw error;
  }
}
