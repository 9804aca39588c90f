// The one module that tests take their framework from. It runs under `deno test` and `bun test`.

import assert from "node:assert/strict";
import { Segment, ShmError } from "../../mod.ts";

export { describe, it } from "node:test";
export { assert };

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** For `assert.throws` and `assert.rejects`: a ShmError with this code, and a matching message. */
export function shmError(code, message = /^Cannot /) {
  return (error) => {
    assert.ok(error instanceof ShmError, `expected ShmError ${code}, got ${error?.stack ?? error}`);
    assert.equal(error.code, code, error.message);
    assert.match(error.message, message);
    return true;
  };
}

/** A name that no other test uses. Disposing of it unlinks the segment, whatever became of it. */
export function freshName(suffix = "") {
  const name = `test-${crypto.randomUUID()}${suffix}`;
  return { name, path: `/dev/shm/shmpool.${name}`, [Symbol.dispose]: () => void Segment.unlink(name) };
}

/** The segment is sound and has exactly this many live blocks. */
export function assertSound(segment, blocks = 0) {
  assert.deepEqual(segment.verify(), []);
  assert.equal(segment.stats().blocks, blocks);
}

export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Waits for something that no event announces. The limit only keeps a failure from hanging. */
export async function until(condition, what, limit = 30_000) {
  const deadline = performance.now() + limit;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, `gave up waiting until ${what}`);
    await sleep(2);
  }
}

/** Whether a promise is still unsettled after the event loop has had some turns. */
export async function isPending(promise) {
  return await Promise.race([promise.then(() => false, () => false), sleep(30).then(() => true)]);
}
