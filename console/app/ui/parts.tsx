import type { ComponentChildren, VNode } from "preact";
import type { Tone } from "./notice.tsx";

interface Parent {
  readonly children?: ComponentChildren;
}

/** The word carries the meaning without the colour. */
export function Badge({ tone, children }: Parent & { tone?: Tone }): VNode {
  return <span class={`badge ${tone ?? ""}`}>{children}</span>;
}

/** An error's text, below something else in a cell. */
export function Failure({ text }: { text: string | null | undefined }): VNode | null {
  return text ? <small class="failure">{text}</small> : null;
}

/** Text as it came, in a box that the keyboard can scroll. */
export function Output({ label, children }: Parent & { label: string }): VNode {
  return <pre class="output" tabIndex={0} role="group" aria-label={label}>{children}</pre>;
}

interface Titled extends Parent {
  readonly title: string;
  /** Shown at the right of the title. */
  readonly tools?: ComponentChildren;
}

/** Content reaches its edges, unless it is a `Form` or has the class `body`. */
export function Card({ title, tools, children }: Titled): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {tools && <div class="tools">{tools}</div>}
      </header>
      {children}
    </section>
  );
}

/** Its content is the line below the title. */
export function PageHeader({ title, tools, children }: Titled): VNode {
  return (
    <header class="heading">
      <div>
        <h1>{title}</h1>
        {children && <p class="muted">{children}</p>}
      </div>
      {tools && <div class="tools">{tools}</div>}
    </header>
  );
}

interface Tab {
  readonly title: string;
  readonly href: string;
  readonly current: boolean;
  readonly count?: number | string;
}

/** The views of a page, each with an address of its own. */
export function Tabs({ label, tabs }: { label: string; tabs: readonly Tab[] }): VNode {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(({ title, href, current, count }) => (
        <a key={title} href={href} aria-current={current ? "true" : undefined}>
          {title}
          {count !== undefined && <span class="count">{count}</span>}
        </a>
      ))}
    </nav>
  );
}

/** Terms and what they stand for. One without content is left out. */
export function Facts({ of }: { of: Readonly<Record<string, ComponentChildren>> }): VNode {
  const given = Object.entries(of).filter(([, content]) => content || content === 0);
  return (
    <dl class="facts">
      {given.map(([term, content]) => (
        <div key={term}>
          <dt>{term}</dt>
          <dd>{content}</dd>
        </div>
      ))}
    </dl>
  );
}
