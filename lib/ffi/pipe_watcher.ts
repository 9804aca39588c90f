// Watches the named pipe through which a thread of the library wakes the event loop on Windows.

import type { Report } from "./runtime.ts";
import { Outcome } from "./symbols.ts";
import type { WatchedSocket, Watcher } from "./watcher.ts";

/** How often waiters try again if the pipe cannot be opened. */
const POLL_INTERVAL = 16;

export function pipeWatcher(): Watcher {
  return { takesDatagrams: false, watch };
}

function watch(number: number, receive: Report): WatchedSocket {
  const socket = process.getBuiltinModule("node:net").connect(`\\\\.\\pipe\\shmpool-${process.pid}-${number}`);
  let source: WatchedSocket = socket;
  let wanted: keyof WatchedSocket = "ref";
  function ask(state: keyof WatchedSocket): void {
    wanted = state;
    source[state]();
  }
  socket.on("data", (bytes: Uint8Array) => receive(bytes[bytes.length - 1]));
  // A report that was sent before the connection is lost.
  socket.once("connect", () => wanted !== "destroy" && receive(Outcome.woken));
  socket.on("error", () => {
    if (wanted === "destroy" || source !== socket) return;
    const timers = process.getBuiltinModule("node:timers");
    const timer = timers.setInterval(() => receive(Outcome.trouble), POLL_INTERVAL);
    source = { ref: () => timer.ref(), unref: () => timer.unref(), destroy: () => timers.clearInterval(timer) };
    ask(wanted);
  });
  return { ref: () => ask("ref"), unref: () => ask("unref"), destroy: () => ask("destroy") };
}
