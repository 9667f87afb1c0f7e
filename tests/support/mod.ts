export { freePort } from "../../postgres/local/cluster.ts";
export { createDatabase, startCluster } from "./database.ts";
export { ROOT, runCommand, spawnCommand, spawnProgram } from "./process.ts";
export { startService, whenServing } from "./service.ts";
export { tempDirectory } from "./temp_directory.ts";
export { waitFor } from "./wait_for.ts";
