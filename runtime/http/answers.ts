import type { Current, Definition } from "../definition.ts";
import type { Change } from "../deploy/deployer.ts";

const NOT_DURABLE = "The function is held in memory and will be lost at a restart: give the " +
  "service a DATABASE_URL or STATE_DATABASE_URL whose role may create a schema.";

export function addressOf({ id, version }: Current): object {
  return { id, url: `/invoke/${id}`, version };
}

export function secretNamesOf(definition: Definition | undefined): readonly string[] {
  return definition?.secrets?.names ?? [];
}

export function deployAnswer(
  change: Change,
  ignored: readonly string[],
  isDurable: boolean,
): object {
  const kept = secretNamesOf(change.after);
  const dropped = secretNamesOf(change.before).filter((name) => !kept.includes(name));
  return {
    ...answerTo(change, [], isDurable),
    droppedSecrets: unlessEmpty(dropped),
    ignored: unlessEmpty(ignored),
  };
}

export function secretsAnswer(
  change: Change,
  unset: readonly string[],
  isDurable: boolean,
): object {
  const absent = unset.filter((name) => !secretNamesOf(change.before).includes(name));
  const warnings = absent.map((name) => `${change.after.id} has no secret named ${name}.`);
  return { ...answerTo(change, warnings, isDurable), secretNames: secretNamesOf(change.after) };
}

/** Whatever goes beyond the address is there only when it has something to say. */
function answerTo(change: Change, more: string[], isDurable: boolean): object {
  const { before, after } = change;
  const warnings = [...change.warnings, ...more];
  return {
    ...addressOf(after),
    unchanged: before?.revision === after.revision ? true : undefined,
    durable: isDurable ? undefined : false,
    warnings: unlessEmpty(isDurable ? warnings : [...warnings, NOT_DURABLE]),
  };
}

export function unlessEmpty(list: readonly string[]): readonly string[] | undefined {
  return list.length === 0 ? undefined : list;
}
