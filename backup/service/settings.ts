import { checkSchedule } from "../../foundation/schedule.ts";
import { secret, type Setting, text } from "../../foundation/setting.ts";

const schedule: Setting<string | undefined> = {
  accepts: 'a cron line that comes due, such as "0 3 * * *"',
  fallback: undefined,
  parse(given): string | undefined {
    try {
      checkSchedule(given);
      return given;
    } catch {
      return undefined;
    }
  },
};

export const BACKUP_SETTINGS = {
  BACKUP_DIRECTORY: text(),
  BACKUP_CONFIG: text(),
  BACKUP_SCHEDULE: schedule,
  BACKUP_DATABASE_URL: secret(),
};
