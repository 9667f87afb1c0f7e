// The shell: who is signed in, how the service is, and which page the address names.
import { call } from "./api.js";
import { backupsPage } from "./backups/page.js";
import { createFunctionsPage } from "./functions/page.js";
import { createGraphqlPage } from "./graphql/page.js";
import { hooksPage } from "./hooks/page.js";
import { forgetSecret, hasSecret } from "./secret.js";
import { signInPage } from "./sign_in.js";
import { h, setText } from "./ui/dom.js";
import { poll } from "./ui/poll.js";
import { keepAgesCurrent } from "./ui/time.js";

const STATUS_INTERVAL_MS = 5000;

function start() {
  const [nav, main, outlet, banner, version, signOut] = [
    "nav",
    "main",
    "#page",
    "#banner",
    "#version",
    "#sign-out",
  ].map((selector) => document.querySelector(selector));
  // A page takes `{ signal, status, argument }` and returns its element. `signal` aborts on leaving.
  const pages = [
    { name: "graphql", title: "GraphQL", render: createGraphqlPage(main) },
    { name: "functions", title: "Functions", render: createFunctionsPage() },
    { name: "hooks", title: "Hooks", render: hooksPage },
    { name: "backups", title: "Backups", render: backupsPage },
  ];
  const links = pages.map(({ name, title }) => h("a", { href: `#/${name}` }, title));
  nav.append(...links);
  let status;
  let visit;

  function show() {
    if (status === undefined) return;
    visit?.abort();
    visit = new AbortController();
    nav.hidden = !status.admin;
    signOut.hidden = !status.admin || !hasSecret();
    version.textContent = status.version ?? "";
    if (!status.admin) {
      document.title = "Sign in · Howdah";
      outlet.replaceChildren(signInPage(refresh));
      return outlet.querySelector("input").focus();
    }
    const [, name, argument] = /^#\/([^/]*)\/?(.*)$/.exec(location.hash) ?? [];
    const page = pages.find((each) => each.name === name) ?? pages[status.hasDatabase ? 0 : 1];
    links.forEach((link, index) => link.ariaCurrent = pages[index] === page ? "page" : null);
    document.title = `${page.title} · Howdah`;
    const context = { signal: visit.signal, status: () => status, argument: decoded(argument) };
    outlet.replaceChildren(page.render(context));
  }

  const refresh = poll({
    load: () => call("GET", "console/status"),
    interval: () => STATUS_INTERVAL_MS,
    onError: (error) => setText(banner, error.message),
    onData(next) {
      const changed = next.admin !== status?.admin || next.hasDatabase !== status.hasDatabase;
      status = next;
      setText(banner, status.problem ? `The service is not ready. ${status.problem}` : "");
      if (changed) show();
      else dispatchEvent(new Event("howdah:status"));
    },
  });

  addEventListener("hashchange", show);
  addEventListener("howdah:doubt", refresh);
  signOut.onclick = () => {
    forgetSecret();
    location.reload();
  };
  keepAgesCurrent();
}

function decoded(text = "") {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

start();
