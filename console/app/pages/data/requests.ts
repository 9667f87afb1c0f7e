import { useMemo } from "preact/hooks";
import { ApiError, call, send } from "../../api.ts";
import { useConsole } from "../../context.ts";
import { callerHeaders } from "../../view_as.ts";

/** The routes of the Data and SQL pages, called as whoever is being viewed as. */
export interface Requests {
  get<Answer>(path: string, signal?: AbortSignal): Promise<Answer>;
  post<Answer>(path: string, body: object, signal?: AbortSignal): Promise<Answer>;
  /** Rejects if the answer breaks off. */
  file(path: string, body: object, signal: AbortSignal): Promise<Blob>;
}

/** A new object whenever "View as" changes or the database comes back, for loads to depend on. */
export function useRequests(): Requests {
  const { viewAs, status } = useConsole();
  return useMemo(() => {
    const headers = (): Record<string, string> => callerHeaders(viewAs, []);
    return {
      get: (path, signal) => call("GET", path, undefined, { headers: headers(), signal }),
      post: (path, body, signal) => call("POST", path, body, { headers: headers(), signal }),
      async file(path, body, signal): Promise<Blob> {
        const response = await send("POST", path, {
          body: JSON.stringify(body),
          headers: headers(),
          signal,
        });
        if (!response.ok) {
          throw new ApiError(response.status, await response.json().catch(() => ({})));
        }
        return await response.blob().catch((cause) => {
          throw new Error("The export broke off, so no file was saved.", { cause });
        });
      },
    };
  }, [viewAs, status.problem]);
}

export function saveFile(name: string, content: Blob): void {
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(content),
    download: name,
  });
  link.click();
  // The browser reads it after the click has returned.
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
