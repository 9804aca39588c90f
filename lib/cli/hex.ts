// Bytes as hexadecimal digits. Deno 2.2 has no `Uint8Array.fromHex` or `toHex`.

import { Buffer } from "node:buffer";

/** The digits must be valid. The result has a buffer of its own. */
export function fromHex(digits: string): Uint8Array<ArrayBuffer> {
  return new Uint8Array(Buffer.from(digits, "hex"));
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("hex");
}
