import { SMTPServer } from "smtp-server";
import { text } from "node:stream/consumers";
import { createCertificates } from "../support/mod.ts";

/** The certificates of `localhost` as text. */
export async function localhostCertificates() {
  const certificates = await createCertificates();
  const { ssl_cert_file, ssl_key_file } = certificates.config;
  const [cert, key, ca] = [ssl_cert_file, ssl_key_file, certificates.authority]
    .map((path) => Deno.readTextFileSync(path));
  return { ...certificates, cert, key, ca };
}

/** A mail server on loopback that demands a login, which it takes only over TLS if it has a certificate. */
export async function startMailServer({ cert, key, secure = false, authOptional = false } = {}) {
  const messages = [];
  const server = new SMTPServer({
    ...cert ? { cert, key, secure } : { disabledCommands: ["STARTTLS"] },
    authOptional,
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth: ({ username, password }, _, done) =>
      password === "letters" ? done(null, { user: username }) : done(new Error("Wrong password")),
    async onData(stream, { envelope, secure }, done) {
      const to = envelope.rcptTo.map(({ address }) => address);
      messages.push({ to, secure, text: await text(stream) });
      done();
    },
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    port: server.server.address().port,
    messages,
    [Symbol.asyncDispose]: () => new Promise((resolve) => server.close(resolve)),
  };
}
