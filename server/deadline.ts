/** What `work` gives, or `fallback` if that takes longer than `ms`. The work is not cancelled. */
export async function within<T, F>(ms: number, work: Promise<T>, fallback: F): Promise<T | F> {
  const expiry = Promise.withResolvers<F>();
  const timer = setTimeout(() => expiry.resolve(fallback), ms);
  try {
    return await Promise.race([work, expiry.promise]);
  } finally {
    clearTimeout(timer);
  }
}
