import assert from "node:assert/strict";
import { serverAccount } from "../../postgres/local/account.ts";
import { spawnProgram } from "./process.ts";
import { tempDirectory } from "./temp_directory.ts";

/** An authority, and the `config` of a cluster whose certificate it signed for `localhost`. */
export async function createCertificates() {
  const directory = await tempDirectory();
  const { path } = directory;
  const request = async (name, ...args) => {
    const { code, stderr } = await spawnProgram("openssl", [
      ..."req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256".split(" "),
      ...["-keyout", `${name}.key`, "-out", `${name}.crt`, "-subj", `/CN=${name}`, ...args],
    ], { cwd: path }).finished;
    assert.equal(code, 0, stderr);
  };
  await request("authority");
  await request(
    "localhost",
    ...["-CA", "authority.crt", "-CAkey", "authority.key"],
    ...["-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE"],
  );
  const account = await serverAccount();
  if (account) {
    for (
      const file of [
        path,
        ...[...Deno.readDirSync(path)].map(({ name }) => `${path}/${name}`),
      ]
    ) {
      await Deno.chown(file, account.uid, account.gid);
    }
  }
  return {
    ...directory,
    authority: `${path}/authority.crt`,
    config: {
      ssl: "on",
      ssl_cert_file: `${path}/localhost.crt`,
      ssl_key_file: `${path}/localhost.key`,
    },
  };
}
