// Asks the provisioning service to install an extension in each new database.
//
// howdah deploy examples/install_extension.js --hook post-provision --secret PROVISIONER_URL
export async function handler({ projectId }, { secrets, signal }) {
  const path = `/api/provision/${encodeURIComponent(projectId)}/migrations`;
  const response = await fetch(secrets.PROVISIONER_URL + path, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({
      version: "001",
      name: "trigrams",
      sql: "create extension if not exists pg_trgm",
    }),
    signal,
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`The migration was refused with status ${response.status}`);
  return { installed: "pg_trgm" };
}
