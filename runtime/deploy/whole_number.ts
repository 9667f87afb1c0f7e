import { z } from "zod";

export function wholeNumber({ min, max }: { min: number; max: number }): z.ZodNumber {
  const rule = `must be a whole number from ${min} to ${max}`;
  return z.number(rule).int(rule).min(min, rule).max(max, rule);
}
