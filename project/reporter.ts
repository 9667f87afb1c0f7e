/** Where a project's commands say what they do. Each text is one line. */
export interface Reporter {
  say(text: string): void;
  warn(text: string): void;
}
