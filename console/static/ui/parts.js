import { h } from "./dom.js";

/** `tone` is "good", "bad", "warn" or "busy". The word carries the meaning without the colour. */
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);
export const muted = (...content) => h("span", { class: "muted" }, content);
export const code = (text) => h("code", {}, text);

/** A second line in a cell. */
export const aside = (...content) => h("small", {}, content);
export const failure = (text) => text ? h("small", { class: "failure" }, text) : null;

export function card(title, tools, ...content) {
  const header = h("header", {}, h("h2", {}, title), tools);
  return h("section", { class: "card", "aria-label": title }, header, content);
}

export function heading(title, description, ...tools) {
  const words = h("div", {}, h("h1", {}, title), h("p", { class: "muted" }, description));
  return h("header", { class: "heading" }, words, tools);
}

export function emptyState(title, explanation, action) {
  return h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, explanation), action);
}

export function needsDatabase(what) {
  return emptyState(`${what} a database`, [
    "Start the service with ",
    code("DATABASE_URL"),
    ", or run ",
    code("deno task dev"),
    " for a demo bookshop. Functions and hooks work without one.",
  ]);
}
