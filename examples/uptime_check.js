// Fetches a URL every five minutes, and fails if it is not healthy.
//
// howdah deploy examples/uptime_check.js --schedule "*/5 * * * *" \
//   --secret URL=http://127.0.0.1:10000/health
export async function handler(_data, { secrets, signal }) {
  const response = await fetch(secrets.URL, { signal });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`The check got status ${response.status}`);
  return { up: true };
}
