// Implements the `checked` option: it detaches a block's views on release, and reports blocks that were never released.

import { quote } from "../errors.ts";
import type { Slot } from "./views.ts";

interface Origin {
  readonly handle: number;
  readonly size: number;
  readonly slot: Slot;
  readonly trace: string;
}

export class LeakTracker {
  readonly #segment: string;
  /** An origin does not refer to its block, so that a block which the program dropped can be collected and noticed. */
  readonly #unreported = new Set<Origin>();
  readonly #origins = new WeakMap<object, Origin>();
  /** How many blocks use each slot's buffer: `holdUntil` keeps it attached for I/O in flight. */
  readonly #users = new Map<Slot, number>();
  readonly #registry = new FinalizationRegistry<Origin>((origin) => this.#report(origin, "was dropped"));
  /** The trackers of open attachments. They share one exit listener, because the runtimes warn of more than ten. */
  static #open: Set<LeakTracker> | null = null;

  constructor(segment: string) {
    this.#segment = segment;
    if (LeakTracker.#open === null) {
      const open = LeakTracker.#open = new Set<LeakTracker>();
      process.on("exit", () => open.forEach((tracker) => tracker.#reportAll("was still held at exit")));
    }
    LeakTracker.#open.add(this);
  }

  track(block: { handle: number; size: number }, slot: Slot): void {
    const origin: Origin = { handle: block.handle, size: block.size, slot, trace: traceHere() };
    this.#unreported.add(origin);
    this.#origins.set(block, origin);
    this.#registry.register(block, origin, origin);
    this.pin(slot);
  }

  release(block: object): void {
    const origin = this.#origins.get(block)!;
    this.#unreported.delete(origin);
    this.#registry.unregister(origin);
    this.unpin(origin.slot);
  }

  /** Stops a block from being reported, because the library made it and will release it itself. */
  excuse(block: object): void {
    this.#unreported.delete(this.#origins.get(block)!);
  }

  /** Stops all blocks from being reported, before a close that the program did not ask for. */
  excuseAll(): void {
    this.#unreported.clear();
  }

  pin(slot: Slot): void {
    this.#users.set(slot, (this.#users.get(slot) ?? 0) + 1);
  }

  unpin(slot: Slot): void {
    const left = this.#users.get(slot)! - 1;
    if (left > 0) return void this.#users.set(slot, left);
    this.#users.delete(slot);
    detach(slot.buffer);
  }

  close(): void {
    LeakTracker.#open!.delete(this);
    for (const { slot } of this.#unreported) this.unpin(slot);
    this.#reportAll("was still held at close()");
  }

  #reportAll(fate: string): void {
    for (const origin of this.#unreported) this.#report(origin, fate);
  }

  #report(origin: Origin, fate: string): void {
    if (!this.#unreported.delete(origin)) return;
    const all = origin.trace.split("\n").slice(1);
    // In a bundle the caller's frames have the library's path too.
    const others = all.filter((line) => !line.replaceAll("\\", "/").includes(LIBRARY_FOLDER));
    const frames = others.length > 0 ? others : all;
    const block = `block ${origin.handle} (${origin.size} bytes) of segment ${quote(this.#segment)}`;
    console.warn("%s", `shmpool: ${block} ${fate} without release(). It was made\n${frames.join("\n")}`);
  }
}

/** It lacks the first slash, which a path on Windows does not have. */
const LIBRARY_FOLDER = new URL("..", import.meta.url).pathname.slice(1);

/**
 * A stack trace that is deep enough to reach the caller through the library's own frames. It is kept as text, because
 * in V8 an Error holds the `this` of each frame, which would keep the block from ever being collected.
 */
function traceHere(): string {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = limit + 8;
  const trace = new Error("made here");
  Error.stackTraceLimit = limit;
  return trace.stack ?? "";
}

/** Makes the views of a buffer throw or read as empty, if the runtime allows it. */
export function detach(buffer: ArrayBuffer | null | undefined): void {
  try {
    buffer?.transfer();
  } catch {
    // The buffer is detached already, or the runtime has I/O in flight on it.
  }
}
