import { ChevronDown, ChevronRight, Play } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { send } from "../../api.ts";
import { useConsole, useKept } from "../../context.ts";
import { indented } from "../../json.ts";
import { headerValue } from "../../secret.ts";
import {
  Badge,
  Button,
  Card,
  Field,
  Form,
  formatDuration,
  formatSize,
  Notice,
  Output,
  Select,
  TextArea,
  TextInput,
  useNotice,
} from "../../ui/mod.ts";
import { callerHeaders } from "../../view_as.ts";
import { invokePath, parseHeaders } from "./request.ts";

const METHODS = ["POST", "GET", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
const SHOWN_CHARACTERS = 100_000;
const BLANK = { method: "POST", path: "", headers: "", body: "{}" };

interface Answer {
  readonly response: Response;
  readonly bytes: ArrayBuffer;
  readonly ms: number;
}

export function Invoke({ id, onAnswered }: { id: string; onAnswered(): void }): VNode {
  const { viewAs } = useConsole();
  const notice = useNotice();
  const [typed, setTyped] = useKept(`invoke ${id}`, BLANK);
  const [answer, setAnswer] = useState<Answer | "running">();
  const bind = (name: keyof typeof BLANK) => ({
    value: typed[name],
    onValue: (value: string): void => setTyped({ ...typed, [name]: value }),
  });
  const hasBody = typed.method !== "GET" && typed.method !== "HEAD";

  async function invoke(): Promise<void> {
    const own = parseHeaders(typed.headers)
      .map(([name, value]) => [name, headerValue(value)] as const);
    const options = { body: hasBody ? typed.body : undefined, headers: callerHeaders(viewAs, own) };
    setAnswer("running");
    const started = performance.now();
    try {
      const response = await send(typed.method, invokePath(id, typed.path), options);
      setAnswer({ response, bytes: await response.arrayBuffer(), ms: performance.now() - started });
    } catch (error) {
      setAnswer(undefined);
      throw error;
    }
    onAnswered();
  }

  return (
    <Card title="Invoke" tools={viewAs && <Badge tone="warn">as {viewAs.role}</Badge>}>
      <Form notice={notice} onSubmit={invoke}>
        <div class="request-line">
          <Select aria-label="Method" options={METHODS} {...bind("method")} />
          <TextInput aria-label="Path" placeholder="/path?query" {...bind("path")} />
        </div>
        <Field label="Headers">
          <TextArea rows={1} placeholder="Name: value" {...bind("headers")} />
        </Field>
        {hasBody && (
          <Field label={/^\s*content-type\s*:/im.test(typed.headers) ? "Body" : "JSON body"}>
            <TextArea rows={3} {...bind("body")} />
          </Field>
        )}
        <footer>
          <Button submit icon={Play}>Invoke</Button>
          <span class="tools" role="status">
            {answer === "running"
              ? <span class="muted">Running…</span>
              : answer && <Outcome {...answer} />}
          </span>
        </footer>
        <Notice of={notice} />
        {typeof answer === "object" && answer.response.type !== "opaqueredirect" && (
          <AnswerView {...answer} />
        )}
      </Form>
    </Card>
  );
}

function Outcome({ response, bytes, ms }: Answer): VNode {
  const redirected = response.type === "opaqueredirect";
  return (
    <>
      <Badge tone={redirected ? "warn" : response.ok ? "good" : "bad"}>
        {redirected ? "Redirect" : response.status}
      </Badge>
      <span class="muted">
        {formatDuration(ms)} · {redirected ? "not followed" : formatSize(bytes.byteLength)}
      </span>
    </>
  );
}

function AnswerView({ response, bytes }: Answer): VNode {
  const [showsHeaders, showHeaders] = useState(false);
  const headers = [...response.headers].map(([name, value]) => `${name}: ${value}`);
  return (
    <>
      <Body bytes={bytes} type={response.headers.get("content-type") ?? ""} />
      <div>
        <Button
          small
          variant="quiet"
          icon={showsHeaders ? ChevronDown : ChevronRight}
          pressed={showsHeaders}
          onClick={() => showHeaders(!showsHeaders)}
        >
          Response headers
        </Button>
      </div>
      {showsHeaders && <Output label="Response headers">{headers.join("\n")}</Output>}
    </>
  );
}

function Body({ bytes, type }: { bytes: ArrayBuffer; type: string }): VNode {
  if (bytes.byteLength === 0) return <small>The body is empty.</small>;
  let text: string;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return <small>The body is not text{type && ` (${type})`}.</small>;
  }
  if (type.includes("json") && text.length <= SHOWN_CHARACTERS) text = indented(text);
  return (
    <>
      <Output label="Result">{text.slice(0, SHOWN_CHARACTERS)}</Output>
      {text.length > SHOWN_CHARACTERS && <small>Only the beginning is shown.</small>}
    </>
  );
}
