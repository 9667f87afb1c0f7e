import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { call } from "../api.ts";
import type { Status } from "../context.ts";
import { hasSecret, keepSecret, secretHeaders } from "../secret.ts";
import { Button, Field, Form, Notice, useNotice } from "../ui/mod.ts";

export function SignIn({ onSignedIn }: { onSignedIn(): Promise<void> }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const notice = useNotice();
  useLayoutEffect(() => {
    input.current!.focus();
    if (hasSecret()) notice.fail("The service no longer accepts the secret that you gave.");
  }, []);

  async function signIn(): Promise<void> {
    const secret = input.current!.value.trim();
    const headers = secretHeaders(secret);
    const { admin } = await call<Status>("GET", "console/status", undefined, { headers });
    if (!admin) {
      input.current!.select();
      throw new Error("That is not this service's secret.");
    }
    keepSecret(secret);
    await onSignedIn();
  }

  return (
    <section class="card sign-in">
      <Form notice={notice} onSubmit={signIn}>
        <h1>Sign in</h1>
        <Field
          label="Secret"
          hint="The service's RUNTIME_SECRET. It is kept until you close this tab."
        >
          <input ref={input} type="password" required autocomplete="current-password" />
        </Field>
        <Notice of={notice} />
        <Button submit variant="primary">Sign in</Button>
      </Form>
    </section>
  );
}
