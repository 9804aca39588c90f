// Backups and compaction, which both have the library copy a store's live data.

import { ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { native } from "../../ffi/native.ts";
import { StoreStatus } from "../../ffi/symbols.ts";
import type { Node } from "../../layout/node.ts";
import type { Handle } from "../transactions/connection.ts";
import { run } from "../transactions/run.ts";
import { currentParts } from "./packer_table.ts";

/** Milliseconds for which a compaction holds writers up while it waits for readers: at first, and at most. */
const PATIENCE_MIN = 8;
const PATIENCE_MAX = 1024;

export function compact(handle: Handle, root: Node, timeout: number): void {
  handle.checkIdle("compact");
  if (handle.hasBusyTwin()) {
    throw new TypeError(
      `Cannot ${handle.action("compact")} inside a callback of another Store on the same file. Do that afterwards`,
    );
  }
  const deadline = now() + timeout;
  const timeLeft = (): number => Math.max(0, Math.ceil(deadline - now()));

  /** Gives up the turn between tries, so that a stopped reader does not stop the writers for good. */
  function persist(step: (microseconds: number) => number): void {
    for (let patience = PATIENCE_MIN;; patience = Math.min(2 * patience, PATIENCE_MAX)) {
      const body = (): boolean => {
        const status = step(Math.ceil(Math.min(patience, timeLeft()) * 1000));
        return status !== StoreStatus.Busy && handle.ok(status, "compact") === 0;
      };
      if (run({ handles: [handle], durable: false, body }, timeLeft())) return;
      if (timeLeft() === 0) {
        const reason =
          `another handle was still reading an earlier commit after ${timeout} ms. Try again, or allow longer`;
        throw new ShmError("TIMEOUT", `Cannot ${handle.action("compact")}: ${reason}`);
      }
      const resumption = Math.min(deadline, now() + patience);
      while (now() < resumption) native.shm_store_pause();
    }
  }

  persist((patience) => {
    const { bytes, count } = currentParts(handle, root, "compact");
    return native.shm_store_pack(handle.id, bytes, count, patience);
  });
  persist((patience) => native.shm_store_trim(handle.id, patience));
}
