// What the workers run. Each export is a function that the server can call.

import sharp from "sharp";
import type { Block, CallContext } from "shmpool";

// The pool already has a process for each core.
sharp.concurrency(1);

/** Reads the upload where the server put it. The pool releases that Block when this returns. */
export async function resize({ image, width }: { image: Block; width: number }, { segment }: CallContext) {
  return segment.allocFrom(await sharp(image.bytes).autoOrient().resize({ width }).webp().toBuffer());
}
