// The one module that tests take their framework from. It runs under `deno test`, `bun test` and `node --test`.

import assert from "node:assert/strict";
import { before, describe as describeAnywhere, it as itAnywhere } from "node:test";
import { Segment, ShmError } from "../../mod.ts";
import { IS_NODE, isLeftOut, needs } from "./needs.ts";
import { segmentPath } from "./system.ts";

// Node marks the processes that run its tests. Children must not inherit the mark, because they are not tests.
if (IS_NODE && "NODE_TEST_CONTEXT" in process.env) before(() => void delete process.env.NODE_TEST_CONTEXT);

function skippingLeftOut(define) {
  return (title, ...rest) => isLeftOut(title) ? define(title, { skip: true }, () => {}) : define(title, ...rest);
}

export const describe = skippingLeftOut(describeAnywhere);
export const it = skippingLeftOut(itAnywhere);
export { assert };

/** For a test that runs without one of its parts where a need is not met. This names that part in the report. */
export function leavesOut(need, part) {
  if (!need.isMet) it(needs(need, part));
}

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
  return { name, path: segmentPath(name), [Symbol.dispose]: () => void Segment.unlink(name) };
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
