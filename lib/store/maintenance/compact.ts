// `Store.compact`: the native library moves the live data together, and then shrinks the file.

import { ShmError } from "../../errors.ts";
import { now } from "../../ffi/clock.ts";
import { native } from "../../ffi/native.ts";
import { StoreStatus } from "../../ffi/symbols.ts";
import type { Node } from "../../layout/node.ts";
import type { Connection } from "../transactions/connection.ts";
import { run } from "../transactions/run.ts";
import { currentPackerTable } from "./packer_table.ts";

/** Milliseconds for which a compaction holds writers up while it waits for readers: at first, and at most. */
const READER_WAIT_MIN = 8;
const READER_WAIT_MAX = 1024;

export function compact(connection: Connection, root: Node, timeout: number): void {
  connection.checkIdle("compact");
  if (connection.isFileInUseByThisThread()) {
    throw new TypeError(
      `Cannot ${connection.action("compact")} inside a callback of another Store on the same file. Do that afterwards`,
    );
  }
  const deadline = now() + timeout;
  const timeLeft = (): number => Math.max(0, Math.ceil(deadline - now()));

  /** Releases the write lock between tries, so that a stopped reader does not stop the writers for good. */
  function retryWhileBusy(step: (microseconds: number) => number): void {
    for (let readerWait = READER_WAIT_MIN;; readerWait = Math.min(2 * readerWait, READER_WAIT_MAX)) {
      const body = (): boolean => {
        const status = step(Math.ceil(Math.min(readerWait, timeLeft()) * 1000));
        return status !== StoreStatus.Busy && connection.ok(status, "compact") === 0;
      };
      if (run({ connections: [connection], durable: false, body }, timeLeft())) return;
      if (timeLeft() === 0) {
        const reason =
          `another Store object was still reading an earlier commit after ${timeout} ms. Try again, or allow longer`;
        throw new ShmError("TIMEOUT", `Cannot ${connection.action("compact")}: ${reason}`);
      }
      const resumption = Math.min(deadline, now() + readerWait);
      while (now() < resumption) native.shm_store_pause();
    }
  }

  retryWhileBusy((readerWait) => {
    const { bytes, count } = currentPackerTable(connection, root, "compact");
    return native.shm_store_pack(connection.id, bytes, count, readerWait);
  });
  retryWhileBusy((readerWait) => native.shm_store_trim(connection.id, readerWait));
}
