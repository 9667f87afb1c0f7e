import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { parseEnvFile, readEnvFile } from "../env_file.ts";
import { kindOf, namesIn, readProjectFile, writeIfMissing } from "../files.ts";
import { isProject, LAYOUT } from "../layout.ts";
import type { Reporter } from "../reporter.ts";
import { BARE_MANIFEST, ENV_EXAMPLE, GITIGNORE, STARTER } from "./templates.ts";

/** Writes the files of a small project that are not there yet. It changes none that are. */
export async function createProject(root: string, reporter: Reporter): Promise<void> {
  const hasOwnMigrations = namesIn(root, LAYOUT.migrations)
    .some((name) => !Object.hasOwn(STARTER, `${LAYOUT.migrations}/${name}`));
  const ignoring = { ".gitignore": GITIGNORE };
  // A project that has removed the starter's files does not get them back.
  const files = isProject(root) || hasOwnMigrations
    ? { ...ignoring, [LAYOUT.manifest]: BARE_MANIFEST }
    : { ...ignoring, [LAYOUT.envExample]: ENV_EXAMPLE, ...STARTER };
  for (const [path, text] of Object.entries(files)) {
    const isNew = await writeIfMissing(root, path, text);
    reporter.say(isNew ? `Created ${path}` : `Kept ${path}, which exists`);
  }
  if (await createEnvFile(root)) reporter.say(`Created ${LAYOUT.env}`);
  else if (LAYOUT.envExample in files) await checkEnvFile(root, reporter);
  if (!/^\/?(\*\*\/)?\*?\.env\*?\s*$/m.test(await readProjectFile(root, ".gitignore"))) {
    reporter.warn(`.gitignore does not list ${LAYOUT.env}: add it, since that file holds secrets.`);
  }
}

/** Makes a missing .env from .env.example, with new secrets for the service's empty ones. */
export async function createEnvFile(root: string): Promise<boolean> {
  if (kindOf(join(root, LAYOUT.env)) || !kindOf(join(root, LAYOUT.envExample))) return false;
  const text = (await readProjectFile(root, LAYOUT.envExample)).replace(
    /^(RUNTIME_SECRET|JWT_SECRET)=[ \t]*$/gm,
    (_, name) => `${name}=${randomBytes(24).toString("hex")}`,
  );
  return await writeIfMissing(root, LAYOUT.env, text, 0o600);
}

async function checkEnvFile(root: string, reporter: Reporter): Promise<void> {
  reporter.say(`Kept ${LAYOUT.env}, which exists`);
  const present = await readEnvFile(root);
  const absent = Object.keys(parseEnvFile(ENV_EXAMPLE, LAYOUT.envExample))
    .filter((name) => !present[name]);
  if (absent.length === 0) return;
  reporter.warn(`${LAYOUT.env} lacks ${absent.join(", ")}, which the project expects.`);
}
