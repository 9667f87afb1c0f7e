import { join } from "node:path";
import { kindOf, readProjectFile } from "../files.ts";
import { LAYOUT } from "../layout.ts";
import { runStep } from "./execute.ts";
import { createLedger } from "./ledger.ts";
import { inTurn } from "./locks.ts";
import { parseScript } from "./script.ts";
import { type Target, withSession } from "./session.ts";

/** Loads seed.sql, in one transaction, into a database that has not had one yet. */
export async function loadSeed(
  target: Target,
  root: string,
): Promise<"none" | "loaded" | "present" | "changed"> {
  if (kindOf(join(root, LAYOUT.seed)) === undefined) return "none";
  const { steps, checksum } = await parseScript(
    LAYOUT.seed,
    await readProjectFile(root, LAYOUT.seed),
  );
  if (steps.length === 0) return "none";
  return await withSession(target, (sql) =>
    inTurn(sql, target.reporter, async (tx) => {
      await createLedger(tx);
      const [loaded] = await tx`select checksum from howdah_project.seed`;
      if (loaded !== undefined) return loaded.checksum === checksum ? "present" : "changed";
      for (const step of steps) await runStep(tx, LAYOUT.seed, step, step === steps.at(-1));
      await tx`insert into howdah_project.seed values (${checksum})`;
      return "loaded";
    }));
}
