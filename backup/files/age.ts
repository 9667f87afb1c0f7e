import {
  Decrypter,
  Encrypter,
  generateIdentity,
  type Identity,
  identityToRecipient,
} from "age-encryption";
import { messageOf } from "../../foundation/error.ts";
import { invalidOption } from "../options/configuration.ts";
import type { Options, SecondReadings } from "../options/keys.ts";
import type { Bytes } from "../program.ts";
import { Passphrase } from "./age_passphrase.ts";

/** The age format seals this many bytes at a time, and adds a tag to each such chunk. */
const CHUNK_BYTES = 64 * 1024;
const TAG_BYTES = 16;

/** Encryption in the age format, with the keys of one configuration. */
export interface Cipher {
  readonly canDecrypt: boolean;
  encrypt(plain: Bytes): AsyncGenerator<Uint8Array>;
  decrypt(sealed: Bytes): AsyncGenerator<Uint8Array>;
}

export async function createCipher(options: Options): Promise<Cipher> {
  const { cipher_pass: pass, cipher_public_key: publicKey, cipher_private_key: privateKey } =
    options;
  const encrypter = new Encrypter();
  const decrypter = new Decrypter();
  let canDecrypt = Boolean(pass || privateKey);
  if (privateKey) checkKey("private", () => decrypter.addIdentity(privateKey));
  if (publicKey) checkKey("public", () => encrypter.addRecipient(publicKey));
  if (pass) {
    const passphrase = new Passphrase(pass);
    const second = options.second_readings?.cipher_pass;
    decrypter.addIdentity(second ? eitherPassphrase(passphrase, second) : passphrase);
    if (!publicKey) encrypter.addRecipient(passphrase);
  } else if (options.encrypt && options.verify_restore && !privateKey) {
    // A key that lives only in this process lets it read back what it wrote.
    const identity = await generateIdentity();
    encrypter.addRecipient(await identityToRecipient(identity));
    decrypter.addIdentity(identity);
    canDecrypt = true;
  }
  return {
    canDecrypt,
    encrypt: (plain) => seal(plain, encrypter),
    async *decrypt(sealed): AsyncGenerator<Uint8Array> {
      try {
        yield* through(sealed, (stream) => decrypter.decrypt(stream));
      } catch (error) {
        const message = messageOf(error);
        if (message.startsWith("no identity")) throw new Error("the key or passphrase is wrong");
        throw /invalid tag/.test(message) ? new Error("it is damaged or cut short") : error;
      }
    },
  };
}

/** Each try takes a second, so the passphrase that opened the last file goes first. */
function eitherPassphrase(
  ours: Passphrase,
  second: NonNullable<SecondReadings["cipher_pass"]>,
): Identity {
  let order = [ours, new Passphrase(second.value)];
  return {
    async unwrapFileKey(stanzas): Promise<Uint8Array | null> {
      for (const passphrase of order) {
        const key = await passphrase.unwrapFileKey(stanzas);
        if (key === null) continue;
        if (passphrase !== ours) second.onUse();
        if (passphrase !== order[0]) order = order.toReversed();
        return key;
      }
      return null;
    },
  };
}

/** Frees each copy of the input once it has come out sealed. The collector would let them pile up. */
async function* seal(plain: Bytes, encrypter: Encrypter): AsyncGenerator<Uint8Array> {
  const copies: { buffer: ArrayBuffer; end: number }[] = [];
  let [read, written] = [0, 0];
  const hold = (buffer: ArrayBuffer): void => {
    copies.push({ buffer, end: read += buffer.byteLength });
  };
  for await (const chunk of through(plain, (stream) => encrypter.encrypt(stream), hold)) {
    written += chunk.length;
    // Less one chunk, which is more than the header takes.
    const sealed = (Math.floor(written / (CHUNK_BYTES + TAG_BYTES)) - 1) * CHUNK_BYTES;
    while (copies[0] && copies[0].end <= sealed) copies.shift()!.buffer.transfer(0);
    yield chunk;
  }
}

async function* through(
  source: Bytes,
  transform: (stream: ReadableStream<Uint8Array>) => Promise<ReadableStream<Uint8Array>>,
  onCopy?: (buffer: ArrayBuffer) => void,
): AsyncGenerator<Uint8Array> {
  // The library leaves its input open when it rejects a header.
  const chunks = (async function* (): AsyncGenerator<Uint8Array> {
    // Copied, because streams read ahead and the source may use its memory again.
    for await (const chunk of source) {
      const copy = new Uint8Array(chunk);
      onCopy?.(copy.buffer);
      yield copy;
    }
  })();
  try {
    yield* await transform(ReadableStream.from(chunks));
  } finally {
    chunks.return(undefined).catch(() => {});
  }
}

/** The library's own errors quote the key. */
function checkKey(kind: string, add: () => void): void {
  try {
    add();
  } catch {
    throw invalidOption(`The ${kind} key is not a valid age key: check it for a typing mistake.`);
  }
}
