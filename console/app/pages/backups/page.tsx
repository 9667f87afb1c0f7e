import type { VNode } from "preact";
import type { PageProps } from "../../route.ts";
import { Backups } from "./list.tsx";
import { RecoverPage } from "./recover/page.tsx";

export default function BackupsPage({ path: [id] }: PageProps): VNode {
  return id ? <RecoverPage key={id} id={id} /> : <Backups />;
}
