import { HowdahError } from "../../foundation/error.ts";
import { lineAt, namesIn, readProjectFile, writeIfMissing } from "../files.ts";
import { LAYOUT } from "../layout.ts";
import { parseScript, type Script } from "./script.ts";

export interface Migration extends Script {
  /** The file's name. */
  readonly name: string;
  readonly number: bigint;
}

/** Up to 18 digits, which leaves room for a timestamp. */
const NUMBERED = /^(\d{1,18})(?:\D.*)?\.sql$/is;
/** Where dbmate, goose, sql-migrate and tern begin the part that undoes a migration. */
const DOWN_PART =
  /^[ \t]*--+[ \t]*(?:migrate:down|\+(?:goose|migrate) down|create above \/ drop below)\b/im;
const DOWN_FILE = /\.(down|undo)\.sql$/i;

/** The files of migrations/, in the order of their numbers. */
export async function readMigrations(root: string): Promise<Migration[]> {
  const migrations: Migration[] = [];
  for (const { name, number } of listFiles(root)) {
    const path = `${LAYOUT.migrations}/${name}`;
    const text = await readProjectFile(root, path);
    const down = DOWN_PART.exec(text);
    if (down !== null) throw undoesMigration(`${path}:${lineAt(text, down.index)}`);
    migrations.push({ name, number, ...await parseScript(path, text) });
  }
  return migrations;
}

/** Writes an empty migration with the next number, and returns its path. */
export async function createMigration(root: string, title: string): Promise<string> {
  const words = title.normalize().replace(/\.sql$/i, "").toLowerCase().match(
    /[\p{L}\p{M}\p{N}]+/gu,
  );
  const name = words?.join("_") ?? "";
  if (name === "" || name.length > 60) {
    const message = "A migration's name must have 1 to 60 letters or digits, such as add_orders.";
    throw new HowdahError("INVALID_ARGUMENT", message);
  }
  const last = listFiles(root).at(-1);
  const number = String((last?.number ?? 0n) + 1n).padStart(last?.digits ?? 4, "0");
  const path = `${LAYOUT.migrations}/${number}_${name}.sql`;
  if (await writeIfMissing(root, path, "")) return path;
  throw invalidFolder(`${path} exists already.`);
}

function listFiles(root: string): { name: string; number: bigint; digits: number }[] {
  // Windows hides the ending that Notepad adds.
  const files = namesIn(root, LAYOUT.migrations).filter((name) => /\.sql(\.txt)?$/i.test(name))
    .map((name) => {
      if (DOWN_FILE.test(name)) throw undoesMigration(`${LAYOUT.migrations}/${name}`);
      const digits = NUMBERED.exec(name)?.[1];
      if (digits !== undefined) return { name, number: BigInt(digits), digits: digits.length };
      throw invalidFolder(
        `${LAYOUT.migrations}/${name} must have a name such as 0001_start.sql: ` +
          "a number first, and .sql last.",
      );
    })
    .sort((a, b) => Number(a.number - b.number));
  const twin = files.findIndex(({ number }, index) => number === files[index + 1]?.number);
  if (twin === -1) return files;
  throw invalidFolder(
    `${LAYOUT.migrations}/${files[twin]!.name} and ${
      files[twin + 1]!.name
    } have the same number: ` +
      "give the next free one to the file that has not been applied.",
  );
}

/** Applied like the rest, it would drop what the migration has made, or found in place. */
function undoesMigration(place: string): HowdahError {
  return invalidFolder(
    `${place}: this is another tool's down migration, which would be applied too: remove it, ` +
      `or keep that tool's files outside ${LAYOUT.migrations}/.`,
  );
}

function invalidFolder(message: string): HowdahError {
  return new HowdahError("INVALID_MIGRATIONS", message);
}
