import { LogOut } from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { call } from "../api.ts";
import { SharedContext, type Status } from "../context.ts";
import { useRoute } from "../route.ts";
import { hasSecret } from "../secret.ts";
import { Button, Icon, useLoad } from "../ui/mod.ts";
import { keepViewAs, readViewAs, type ViewAs } from "../view_as.ts";
import { Outlet } from "./outlet.tsx";
import { type Page, pageNamed, PAGES } from "./pages.ts";
import { SignIn } from "./sign_in.tsx";
import { ViewAsControl } from "./view_as_control.tsx";

const STATUS_INTERVAL_MS = 5000;

/** Who is signed in, how the service is, and which page the address names. */
export function Shell(): VNode {
  const { data: status, error, refresh } = useLoad(
    () => call<Status>("GET", "console/status"),
    [],
    { every: STATUS_INTERVAL_MS, watchesService: true },
  );
  const route = useRoute();
  const [viewAs, setViewAs] = useState(readViewAs);
  const [memory] = useState(() => ({ kept: new Map(), unsaved: new Set<string>() }));
  const shared = useMemo(
    () => status && { status, viewAs, ...memory },
    [JSON.stringify(status), viewAs],
  );
  const page = status?.admin ? pageNamed(route.page, status.hasDatabase ?? false) : undefined;

  useEffect(() => {
    addEventListener("howdah:doubt", refresh);
    addEventListener("beforeunload", (event) => memory.unsaved.size > 0 && event.preventDefault());
  }, []);
  useEffect(() => {
    if (status) document.title = `${page?.title ?? "Sign in"} · Howdah`;
  }, [page, status?.admin]);

  function changeViewAs(next: ViewAs | undefined): void {
    keepViewAs(next);
    setViewAs(next);
  }

  const problem = status?.problem && `The service is not ready. ${status.problem}`;
  return (
    <SharedContext.Provider value={shared}>
      <header class="top">
        <span class="brand">
          <img src="console/icon.svg" alt="" width="24" height="24" />Howdah
        </span>
        <span class="version">{status?.version}</span>
        {page && status?.hasDatabase && <ViewAsControl onChange={changeViewAs} />}
        {page && hasSecret() && (
          <Button variant="quiet" icon={LogOut} label="Sign out" onClick={signOut} />
        )}
      </header>
      {page && <Menu current={page} />}
      <main>
        <p id="banner" role="alert">{error?.message ?? problem}</p>
        {page ? <Outlet page={page} route={route} /> : status && <SignIn onSignedIn={refresh} />}
      </main>
    </SharedContext.Provider>
  );
}

function Menu({ current }: { current: Page }): VNode {
  return (
    <nav class="menu" aria-label="Pages">
      {PAGES.map(({ name, title, icon }) => (
        <a
          key={name}
          href={`#/${name}`}
          title={title}
          aria-current={name === current.name ? "page" : undefined}
        >
          <Icon of={icon} />
          <span>{title}</span>
        </a>
      ))}
    </nav>
  );
}

function signOut(): void {
  sessionStorage.clear();
  location.reload();
}
