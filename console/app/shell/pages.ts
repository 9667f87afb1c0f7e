import {
  Archive,
  Braces,
  Gauge,
  type IconNode,
  ListChecks,
  SquareFunction,
  SquareTerminal,
  Table2,
} from "lucide";
import type { ComponentType } from "preact";
import type { PageProps } from "../route.ts";

export interface Page {
  /** The first part of its address. */
  readonly name: string;
  readonly title: string;
  readonly icon: IconNode;
  /** The start of the sentence that stands in for the page when there is no database. */
  readonly needsDatabase?: string;
  /** Stays in the document, hidden, while another page is open. */
  readonly staysOpen?: boolean;
  load(): Promise<{ default: ComponentType<PageProps> }>;
}

/** In the order of the menu. Each is a chunk of its own, loaded when it is first opened. */
export const PAGES: readonly Page[] = [
  {
    name: "overview",
    title: "Overview",
    icon: Gauge,
    load: () => import("../pages/overview/page.tsx"),
  },
  {
    name: "data",
    title: "Data",
    icon: Table2,
    needsDatabase: "Data needs",
    load: () => import("../pages/data/page.tsx"),
  },
  {
    name: "sql",
    title: "SQL",
    icon: SquareTerminal,
    needsDatabase: "SQL needs",
    load: () => import("../pages/sql/page.tsx"),
  },
  {
    name: "graphql",
    title: "GraphQL",
    icon: Braces,
    needsDatabase: "GraphQL needs",
    staysOpen: true,
    load: () => import("../pages/graphql/page.tsx"),
  },
  {
    name: "functions",
    title: "Functions",
    icon: SquareFunction,
    load: () => import("../pages/functions/page.tsx"),
  },
  {
    name: "jobs",
    title: "Jobs",
    icon: ListChecks,
    load: () => import("../pages/jobs/page.tsx"),
  },
  {
    name: "backups",
    title: "Backups",
    icon: Archive,
    needsDatabase: "Backups need",
    load: () => import("../pages/backups/page.tsx"),
  },
];

/** The page of that name, or else the one to start on. */
export function pageNamed(name: string, hasDatabase: boolean): Page {
  const find = (wanted: string): Page | undefined => PAGES.find((page) => page.name === wanted);
  return find(name) ?? find(hasDatabase ? "overview" : "functions")!;
}
