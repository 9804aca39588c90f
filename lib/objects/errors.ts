// The errors of a pool that has no object to give, or no room.

import { ShmError } from "../errors.ts";

export const ACQUIRE = "acquire from an object pool";

export function cannotBlock(isCreating: boolean, capacity: number): ShmError {
  const reason = isCreating ? "its create hook is asynchronous" : `all ${capacity} objects are taken`;
  return exhausted(ACQUIRE, `${reason}, and none can arrive while this thread blocks. Use acquire() to wait`);
}

export function asynchronousValidate(): TypeError {
  return new TypeError(`Cannot ${ACQUIRE} at once: validate is asynchronous. Use acquire()`);
}

export function tooManyWaiters(capacity: number, maxWaiters: number): ShmError {
  return exhausted(ACQUIRE, `all ${capacity} objects are taken, and maxWaiters is ${maxWaiters}. Try again later`);
}

export function beyondMaxObjects(action: string, capacity: number, maxObjects: number): ShmError {
  return exhausted(action, `its capacity is ${capacity} and maxObjects is ${maxObjects}. Ask for fewer`);
}

function exhausted(action: string, reason: string): ShmError {
  return new ShmError("EXHAUSTED", `Cannot ${action}: ${reason}`);
}
