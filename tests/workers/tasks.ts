// The module that the pools of these tests serve.

import { readFileSync } from "node:fs";
import { type Block, type CallContext, SharedMap, WorkerPool } from "../../mod.ts";
import { startIdler } from "../support/peer.ts";

export const notAHandler = 1;
export const add = ({ a, b }: { a: number; b: number }): number => a + b;
export const whoami = () => ({ pid: process.pid, isBun: "Bun" in globalThis, isMain: import.meta.main });
export const readInput = (): string => readFileSync(0, "utf8");
export const nest = (): Promise<unknown> => WorkerPool.start(import.meta.url);
export const closeSegment = (_: unknown, { segment }: CallContext): void => segment.close();

export function invert({ image }: { image: Block }): Block {
  image.bytes.forEach((byte, index, bytes) => bytes[index] = ~byte);
  return image;
}

export function fail(): never {
  throw Object.assign(new RangeError("too far"), { code: "E_FAR" });
}

export function print(text: string): void {
  console.log(JSON.stringify(text));
  console.error(`${text} on stderr`);
}

export function dieBefore(last: number, { attempt }: CallContext): number {
  if (attempt < last) process.kill(process.pid, "SIGKILL");
  return attempt;
}

export function throwLater(how: "timer" | "promise"): Promise<never> {
  if (how === "timer") setTimeout(fail);
  else Promise.reject(new Error("nobody handles this"));
  return new Promise(() => {});
}

/** Sets `key` in the map "flags", and then never lets the event loop run. */
export function spin(key: string, { segment }: CallContext): never {
  SharedMap.open(segment, "flags").set(key, process.pid);
  while (true);
}

/** As `spin`, and the flag is the id of a process that it has started. */
export function spinWithChild(key: string, { segment }: CallContext): never {
  SharedMap.open(segment, "flags").set(key, startIdler().pid);
  while (true);
}

/** Sets `key`, and returns once that is deleted or the call is unwanted. */
export async function hold(key: string, { segment, signal }: CallContext): Promise<number> {
  using flags = SharedMap.open(segment, "flags");
  flags.set(key, process.pid);
  while (flags.has(key) && !signal.aborted) await new Promise((resolve) => setTimeout(resolve, 2));
  return process.pid;
}

export function* count(limit: number): Generator<number> {
  for (let number = 0; number < limit; number++) yield number;
}

/** It hangs whether it is resumed or ended after its item. */
export async function* stall(): AsyncGenerator<number> {
  try {
    yield process.pid;
  } finally {
    await new Promise(() => {});
  }
}

export function sayGoodbyeAtExit(): void {
  process.on("exit", () => console.error("goodbye"));
}

export function permissions(): string[] {
  const names = ["read", "write", "net", "env", "sys", "run", "ffi"] as const;
  return names.filter((name) => Deno.permissions.querySync({ name }).state === "granted");
}
