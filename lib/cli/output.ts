// Writing to standard output and standard error.

import type { stderr, stdout } from "node:process";
import { ShmError } from "../errors.ts";

function ignore(): void {}

/**
 * Resolves once the text is written, so that exiting cannot cut it short. A reader that has closed the pipe, as `head`
 * does, is no error: the result is then `false`.
 */
export async function write(stream: typeof stdout | typeof stderr, text: string | Uint8Array): Promise<boolean> {
  // The callback below gets any error. The stream also emits it, and an error event without a listener would end the
  // process.
  if (!stream.listeners("error").includes(ignore)) stream.on("error", ignore);
  try {
    await new Promise<void>((resolve, reject) => stream.write(text, (error) => error ? reject(error) : resolve()));
    return true;
  } catch (error) {
    const { code, message } = error as Error & { code?: string };
    if (code === "EPIPE") return false;
    throw new ShmError("IO", `Cannot write the output: ${message}`, { cause: error });
  }
}
