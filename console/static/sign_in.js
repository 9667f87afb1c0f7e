import { call } from "./api.js";
import { hasSecret, keepSecret, secretHeaders } from "./secret.js";
import { field, submitForm } from "./ui/controls.js";
import { h } from "./ui/dom.js";
import { createNotice } from "./ui/notice.js";

export function signInPage(onSignedIn) {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const notice = createNotice();
  if (hasSecret()) notice.fail("The service no longer accepts the secret that you gave.");

  async function signIn() {
    const secret = input.value.trim();
    const headers = secretHeaders(secret);
    const { admin } = await call("GET", "console/status", undefined, { headers });
    if (!admin) {
      input.select();
      throw new Error("That is not this service's secret.");
    }
    keepSecret(secret);
    await onSignedIn();
  }

  return h(
    "section",
    { class: "card sign-in" },
    submitForm(
      notice,
      signIn,
      h("h1", {}, "Sign in"),
      field("Secret", input, "The service's RUNTIME_SECRET. It is kept until you close this tab."),
      notice.element,
      h("button", { class: "primary" }, "Sign in"),
    ),
  );
}
