import { messageOf } from "../../foundation/error.ts";
import type { Logger } from "../../foundation/log.ts";
import type { FunctionOptions } from "../definition.ts";

/** A deploy or a rollback, also one that changes nothing, or a delete. */
export interface Proposal {
  readonly id: string;
  /** Absent for a delete. */
  readonly options: FunctionOptions | undefined;
  /** What the function has now, if it exists. */
  readonly previous: FunctionOptions | undefined;
  /** Adds a sentence to the `warnings` of the answer. */
  warn(message: string): void;
}

/**
 * Another feature's part in a change, on the replica that makes it, once the code has loaded. It
 * refuses the change by throwing a `HowdahError` in place of calling `store`. That resolves with
 * whether the change was made: if not, it may be proposed again. Once it is made it stands, and
 * what the participant then throws becomes a warning.
 */
export type DeployParticipant = (
  proposal: Proposal,
  store: () => Promise<boolean>,
) => Promise<void>;

export class Participants {
  readonly #all: DeployParticipant[] = [];

  constructor(private readonly log: Logger) {}

  /** It is called inside those that were added before it. */
  add(participant: DeployParticipant): void {
    this.#all.push(participant);
  }

  async around(proposal: Proposal, store: () => Promise<boolean>, from = 0): Promise<boolean> {
    const participant = this.#all[from];
    if (participant === undefined) return await store();
    let isStored = false;
    try {
      await participant(
        proposal,
        async () => isStored = await this.around(proposal, store, from + 1),
      );
    } catch (error) {
      if (!isStored) throw error;
      this.log.warn(messageOf(error), { function: proposal.id });
      proposal.warn(messageOf(error));
    }
    return isStored;
  }
}
