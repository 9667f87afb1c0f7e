import { HowdahError, messageOf } from "../foundation/error.ts";
import type { Logger } from "../foundation/log.ts";
import { invalidSetting } from "../foundation/setting.ts";
import {
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isMisconfigured,
} from "../postgres/mod.ts";

const PATIENCE_SECONDS = 5;

/**
 * Returns whether the server in the setting `name` answers. One that is down may come back, so that
 * is a warning. One that turns the login down will not change its mind: `INVALID_SETTING`.
 */
export async function checkDatabase(
  name: string,
  parameters: ConnectionParameters,
  log: Logger,
): Promise<boolean> {
  try {
    await using sql = connect(parameters, {
      max: 1,
      prepare: false,
      connect_timeout: PATIENCE_SECONDS,
      query_timeout: PATIENCE_SECONDS,
      cancel_timeout: 1,
    });
    await sql.unsafe("select");
    return true;
  } catch (error) {
    const sentence = `${name}: ${messageOf(explainConnectionError(error, parameters))}`;
    if (error instanceof HowdahError || isMisconfigured(error)) throw invalidSetting(sentence);
    log.warn(`${sentence} Starting without it, and connecting when it answers.`);
    return false;
  }
}
