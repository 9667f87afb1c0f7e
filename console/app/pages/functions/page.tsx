import { SquareFunction } from "lucide";
import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { call } from "../../api.ts";
import { useConsole } from "../../context.ts";
import { navigate, type PageProps } from "../../route.ts";
import { Empty, LoadError, Loading, useLoad } from "../../ui/mod.ts";
import { Detail } from "./detail.tsx";
import { functionAddress, NEW, NEW_FUNCTION } from "./links.tsx";
import { FunctionList } from "./list.tsx";
import type { Summary } from "./script.ts";
import { Source } from "./source.tsx";

const TEMPLATE = {
  code: `export async function handler(data, ctx) {
  console.log("Request", ctx.requestId);
  return { hello: data.name ?? "world" };
}
`,
};

/** The list of functions beside the one that the address names. */
export default function FunctionsPage({ path }: PageProps): VNode {
  const { status } = useConsole();
  const wanted = path.join("/");
  const list = useLoad(
    async () => {
      const { scripts } = await call<{ scripts: Summary[] }>("GET", "scripts");
      return scripts.sort((a, b) => a.id.localeCompare(b.id));
    },
    [wanted],
    { every: 3000, keep: true },
  );
  const id = wanted || list.data?.[0]?.id;
  const summary = list.data?.find((script) => script.id === id);
  // One that someone deletes stays open, so that its code is not lost with it.
  const opened = useRef<string | undefined>(undefined);
  opened.current = summary || id === NEW || id === opened.current ? id : undefined;

  const pane = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (!wanted && id) navigate(functionAddress(id), { replace: true });
    if (!document.activeElement?.closest(".index")) return;
    (pane.current!.querySelector<HTMLElement>("[name=id]") ?? pane.current!).focus();
  }, [wanted, id]);

  async function openDeployed(id: string): Promise<void> {
    await list.refresh();
    if (pane.current?.querySelector("[name=id]")) navigate(functionAddress(id));
  }

  function content(): VNode | null {
    if (id === NEW) {
      return (
        <>
          <header class="heading">
            <h2>New function</h2>
          </header>
          <Source key={NEW} id={NEW} script={TEMPLATE} onDeployed={openDeployed} />
        </>
      );
    }
    if (opened.current) {
      return <Detail key={id} id={id!} summary={summary} refreshList={list.refresh} />;
    }
    if (list.loading) return <Loading />;
    return list.data ? <NothingOpen wanted={wanted} /> : null;
  }

  return (
    <div class="split">
      <FunctionList scripts={list.data ?? []} openId={id} />
      <div ref={pane} class="page function" tabIndex={-1}>
        {status.inMemory && (
          <p class="notice warn">
            The service has no database to keep functions in, so a restart loses them.
          </p>
        )}
        <LoadError of={list} />
        {content()}
      </div>
    </div>
  );
}

function NothingOpen({ wanted }: { wanted: string }): VNode {
  const create = <a class="button primary" href={NEW_FUNCTION}>Write a function</a>;
  const title = wanted ? "There is no such function" : "No functions yet";
  return (
    <div class="card">
      <Empty icon={SquareFunction} title={title} action={create}>
        {wanted
          ? (
            <>
              Nothing is deployed as <code>{wanted}</code>.
            </>
          )
          : (
            <>
              A function is JavaScript or TypeScript that answers requests, follows changes to rows
              or runs on a schedule. Write one here, or send a file with{" "}
              <code>howdah deploy FILE</code>.
            </>
          )}
      </Empty>
    </div>
  );
}
