export { createMigration, type Migration, readMigrations } from "./folder.ts";
export { exclusively } from "./locks.ts";
export { migrate, readStatus, resolve } from "./migrate.ts";
export { loadSeed } from "./seed.ts";
export type { Target } from "./session.ts";
export { type MigrationStatus, outstanding } from "./status.ts";
