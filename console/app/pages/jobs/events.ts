/** Each lifecycle event, and when it fires. A test holds the names to the service's. */
export const EVENTS: Readonly<Record<string, string>> = {
  "pre-provision": "Before a project is created",
  "post-provision": "Once its database is ready",
  "pre-backup": "Before a backup starts",
  "post-backup": "After a backup, also a failed one",
  "pre-deprovision": "Before a project is removed",
  "post-deprovision": "Once it is gone",
};
