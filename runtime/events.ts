/** The moments in a project's life to which a function can be bound, in their order. */
export const HOOK_EVENTS = [
  "pre-provision",
  "post-provision",
  "pre-backup",
  "post-backup",
  "pre-deprovision",
  "post-deprovision",
] as const;
export type HookEvent = typeof HOOK_EVENTS[number];
