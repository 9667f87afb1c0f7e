// Posts to a chat webhook when a backup fails.
//
// howdah deploy examples/backup_alert.js --hook post-backup --secret WEBHOOK_URL
export async function handler({ projectId, backupId, status, error }, { secrets, signal }) {
  if (status !== "FAILED") return { alerted: false };
  if (!secrets.WEBHOOK_URL) throw new Error("The secret WEBHOOK_URL is not set");
  const response = await fetch(secrets.WEBHOOK_URL, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ text: `Backup ${backupId} of ${projectId} failed: ${error}` }),
    signal,
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`The webhook answered with status ${response.status}`);
  return { alerted: true };
}
