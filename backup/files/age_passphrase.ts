import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, randomBytes, scrypt } from "node:crypto";
import { type Identity, type Recipient, Stanza } from "age-encryption";
import { createLimiter } from "../limiter.ts";

const WORK_FACTOR = 18;
const MAX_WORK_FACTOR = 20;
const NONCE = new Uint8Array(12);
const TAG = { authTagLength: 16 };

/**
 * age's scrypt recipient on the runtime's scrypt. The library's own runs on the event loop, where
 * it would stall the whole service for a second for each file.
 */
export class Passphrase implements Recipient, Identity {
  readonly #passphrase: string;
  /** A file is read several times in one restore. */
  readonly #keys = new Map<string, Promise<Buffer>>();
  /** Each derivation takes 256 MiB. */
  readonly #oneAtATime = createLimiter(1);

  constructor(passphrase: string) {
    this.#passphrase = passphrase;
  }

  async wrapFileKey(fileKey: Uint8Array): Promise<Stanza[]> {
    const salt = randomBytes(16).toString("base64").replaceAll("=", "");
    const key = await this.#derive(salt, WORK_FACTOR);
    const cipher = createCipheriv("chacha20-poly1305", key, NONCE, TAG);
    const body = Buffer.concat([cipher.update(fileKey), cipher.final(), cipher.getAuthTag()]);
    return [new Stanza(["scrypt", salt, String(WORK_FACTOR)], body)];
  }

  async unwrapFileKey(stanzas: Stanza[]): Promise<Uint8Array | null> {
    const [stanza] = stanzas;
    if (stanzas.length !== 1 || stanza?.args[0] !== "scrypt") return null;
    const [, salt = "", factor = ""] = stanza.args;
    if (!/^[1-9]\d?$/.test(factor) || Number(factor) > MAX_WORK_FACTOR) {
      throw new Error(`its scrypt work factor is not between 1 and ${MAX_WORK_FACTOR}`);
    }
    const key = await this.#derive(salt, Number(factor));
    try {
      const decipher = createDecipheriv("chacha20-poly1305", key, NONCE, TAG);
      decipher.setAuthTag(stanza.body.subarray(16));
      return Buffer.concat([decipher.update(stanza.body.subarray(0, 16)), decipher.final()]);
    } catch {
      return null;
    }
  }

  #derive(salt: string, factor: number): Promise<Buffer> {
    const labelled = Buffer.concat([
      Buffer.from("age-encryption.org/v1/scrypt"),
      Buffer.from(salt, "base64"),
    ]);
    const cost = { N: 2 ** factor, r: 8, p: 1, maxmem: 2 ** 31 - 1 };
    const id = `${salt} ${factor}`;
    const key = this.#keys.get(id) ??
      this.#oneAtATime(() =>
        new Promise<Buffer>((resolve, reject) => {
          scrypt(this.#passphrase, labelled, 32, cost, (e, key) => e ? reject(e) : resolve(key));
        })
      );
    this.#keys.set(id, key);
    return key;
  }
}
