import { writeManifestSchema } from "../project/deploys/mod.ts";
import { createProject } from "../project/starter/mod.ts";
import { createCommand } from "./command.ts";
import { DEPLOY_RULES } from "./deploy_rules.ts";
import { paint, REPORTER } from "./output.ts";

export async function run(args: string[]): Promise<number> {
  const [folder = "."] = createCommand(
    "init",
    "Make a small working project: roles, a table with row security, and a function. " +
      "Files that exist are left as they are.",
  )
    .argument("[dir]", "the project's folder (default: this one)")
    .parse(args, { from: "user" }).args;
  await createProject(folder, REPORTER);
  await writeManifestSchema(folder, DEPLOY_RULES);
  const quoted = /^\w[\w./-]*$|^[./][\w./-]*$/.test(folder)
    ? folder
    : `-- '${folder.replaceAll("'", "'\\''")}'`;
  const next = `${folder === "." ? "" : `cd ${quoted} && `}howdah dev`;
  console.log("%s", `\nStart it with: ${paint("cyan", next)}`);
  return 0;
}
