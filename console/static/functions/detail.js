import { call } from "../api.js";
import { openDialog } from "../ui/dialog.js";
import { h, setText } from "../ui/dom.js";
import { formatCount } from "../ui/format.js";
import { createNotice } from "../ui/notice.js";
import { code } from "../ui/parts.js";
import { invokeCard } from "./invoke.js";
import { logsCard } from "./logs.js";
import { sourceForm } from "./source.js";
import { versionsCard } from "./versions.js";

/** One deployed function. `update` takes its line of `/scripts`, or nothing once it is gone. */
export function functionDetail(id, { signal, drafts, refreshList }) {
  const notice = createNotice();
  const facts = h("p", { class: "muted" });
  const source = sourceForm({ key: id, drafts, idOf: () => id, onDeployed: reload });
  const logs = logsCard(id, signal);
  const versions = versionsCard(id, reload);
  const invoke = invokeCard(id, () => Promise.all([logs.refresh(), refreshList()]));
  const parts = h(
    "div",
    { class: "workbench", hidden: true },
    source.element,
    h("div", { class: "stack" }, invoke, logs.element),
    versions.element,
  );
  let loaded;
  let [asked, shown] = [0, 0];

  async function load() {
    const turn = ++asked;
    const [script, history] = await Promise.all(
      [`scripts/${id}`, `scripts/${id}/versions`].map((path) => call("GET", path)),
    );
    // A slow answer from before a deploy must not put the old code back.
    if (signal.aborted || turn < shown) return;
    shown = turn;
    loaded = script.version;
    notice.clear();
    parts.hidden = false;
    source.show(script);
    versions.show(history.versions);
  }

  async function reload() {
    await load();
    await refreshList();
  }

  function confirmDelete() {
    const warning = ["This removes ", code(id), " with its versions and secrets, for good."];
    openDialog("Delete this function?", h("p", {}, warning), {
      label: "Delete",
      danger: true,
      async run() {
        logs.pause(true);
        await call("DELETE", `delete/${id}`).catch((error) => {
          logs.pause(false);
          throw error;
        });
        drafts.delete(id);
        location.hash = "#/functions";
      },
    });
  }

  const remove = h("button", { type: "button", class: "risky", onclick: confirmDelete }, "Delete");
  const title = h("div", {}, h("h2", { class: "id" }, id), facts);
  return {
    element: [h("header", { class: "heading" }, title, remove), notice.element, parts],
    update(summary) {
      logs.pause(summary === undefined);
      if (summary === undefined) {
        loaded = undefined;
        return notice.warn(
          "This function has been deleted. Deploy creates it anew, with no secrets.",
        );
      }
      const { version, invocations } = summary;
      setText(facts, `Version ${version} · ${formatCount(invocations, "call")} · /invoke/${id}`);
      if (version !== loaded) load().catch((error) => notice.fail(error.message));
    },
  };
}
