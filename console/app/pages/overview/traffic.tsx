import type { ComponentChildren, VNode } from "preact";
import type { Point, Range, Report } from "../../../overview/history.ts";
import { call } from "../../api.ts";
import { formatDuration, LoadError, Loading, useLoad } from "../../ui/mod.ts";
import { Plot, type Series } from "../../ui/plot.tsx";

const count = (value: number): string =>
  value.toLocaleString("en", { notation: value < 100_000 ? "standard" : "compact" });
const latency = (ms: number): string => ms < 9.95 ? `${+ms.toFixed(1)} ms` : formatDuration(ms);

export function Traffic({ range }: { range: Range }): VNode {
  const loaded = useLoad(() => call<Report>("GET", `overview?range=${range}`), [range], {
    every: 3000,
    keep: true,
  });
  return (
    <>
      <LoadError of={loaded} />
      {loaded.data ? <Plots {...loaded.data} /> : loaded.loading && <Loading />}
    </>
  );
}

function Plots({ points, total, since, stepMs }: Report): VNode {
  const times = points.map(({ time }) => time);
  const line = (name: string, colour: string, figure: keyof Point): Series => ({
    name,
    colour,
    values: points.map((point) => point.time + stepMs <= since ? null : point[figure]),
  });
  const step = stepMs < 60_000 ? `${stepMs / 1000} s` : `${stepMs / 60_000} min`;
  const errors = total.refused + total.failed;
  const backlog = points.findLast((point) => point.backlog !== null)?.backlog ?? null;
  return (
    <div class="overview-plots">
      <Figure title="Requests" value={count(total.requests)}>
        <Plot
          blank="No requests in this time"
          label={`Requests over time, ${total.requests} in all`}
          times={times}
          series={[line(`Requests per ${step}`, "--accent", "requests")]}
          format={count}
          whole
        />
      </Figure>
      <Figure
        title="Latency"
        value={total.medianMs === null ? "–" : latency(total.medianMs)}
        note={total.p95Ms !== null && `median · 95% within ${latency(total.p95Ms)}`}
      >
        <Plot
          blank="Nothing to time yet"
          label="The time until an answer began, over time"
          times={times}
          series={[line("Median", "--accent", "medianMs"), line("95%", "--busy", "p95Ms")]}
          format={latency}
        />
      </Figure>
      <Figure
        title="Errors"
        value={count(errors)}
        note={errors > 0 && `${+(100 * errors / total.requests).toPrecision(2)}% of requests`}
      >
        <Plot
          blank="No errors"
          label={`Errors over time, ${total.failed} failures and ${total.refused} refusals in all`}
          times={times}
          series={[
            line("Failed (5xx)", "--bad", "failed"),
            line("Refused (4xx)", "--amber", "refused"),
          ]}
          format={count}
          whole
        />
      </Figure>
      <Figure
        title="Job backlog"
        value={backlog === null ? "–" : count(backlog)}
        note={<a href="#/jobs">See the queue</a>}
      >
        <Plot
          blank="No job was seen waiting"
          label="Jobs that are due and wait, over time"
          times={times}
          series={[line("Due and waiting", "--busy", "backlog")]}
          format={count}
          whole
        />
      </Figure>
    </div>
  );
}

interface FigureProps {
  readonly title: string;
  readonly value: string;
  readonly note?: ComponentChildren;
  readonly children: ComponentChildren;
}

function Figure({ title, value, note, children }: FigureProps): VNode {
  return (
    <section class="card overview-figure" aria-label={title}>
      <h2>{title}</h2>
      <p>
        <strong>{value}</strong> <span class="muted">{note}</span>
      </p>
      {children}
    </section>
  );
}
