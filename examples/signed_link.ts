// Signs a path with a secret, using a node: module.
//
// howdah deploy examples/signed_link.ts --secret SIGNING_KEY=change-me
// howdah invoke signed_link '{"path": "/reports/7"}'
import { createHmac } from "node:crypto";

interface Context {
  secrets: { SIGNING_KEY: string };
}

export function handler({ path }: { path?: unknown }, { secrets }: Context): object {
  if (typeof path !== "string") return { status: 422, body: { error: "path must be text" } };
  const signature = createHmac("sha256", secrets.SIGNING_KEY).update(path).digest("hex");
  return { url: `${path}?signature=${signature}` };
}
