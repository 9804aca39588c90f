// An order of events that real sockets give too rarely to test.

import { Outcome } from "../lib/ffi/symbols.ts";
import { WatcherSleeper } from "../lib/ffi/watcher.ts";
import { assert, describe, it } from "./support/harness.ts";

describe("a sleeper on a socket", () => {
  it("lets the process exit after its last report, even if a stale datagram overtook that", async () => {
    const answers = [0, 1];
    const symbols = { shm_wait_start_watcher: () => 3, shm_wait_ask_watcher: () => answers.shift() };
    const keptAlive = [];
    const socket = { ref: () => keptAlive.push(true), unref: () => keptAlive.push(false) };
    const last = Promise.withResolvers();
    let deliver;
    const watcher = { takesDatagrams: true, watch: (_, receive) => (deliver = receive, socket) };
    const sleeper = new WatcherSleeper(
      symbols,
      1,
      () => answers.length ? sleeper.sleep(2) : last.resolve(),
      () => watcher,
    );
    sleeper.sleep(1);
    deliver(Outcome.woken);
    assert.equal(keptAlive.at(-1), true);
    await last.promise;
    assert.equal(keptAlive.at(-1), false);
  });
});
