// Watches a wake socket through `node:net`, for Deno and Node.

import { pipeWatcher } from "./pipe_watcher.ts";
import { IS_WINDOWS } from "./runtime_name.ts";
import type { Watcher } from "./watcher.ts";

interface PipeBinding {
  Pipe: new (type: number) => { open(descriptor: number): number };
  constants: { SOCKET: number };
}

/**
 * The runtime's internal pipe class, or null if it is missing. It is needed because `net.Socket` refuses the descriptor of a
 * datagram socket, but accepts a pipe handle that is open on one.
 */
function pipeBinding(): PipeBinding | null {
  try {
    const binding = (process as unknown as { binding(name: string): PipeBinding }).binding("pipe_wrap");
    return typeof binding.Pipe.prototype.open === "function" && "SOCKET" in binding.constants ? binding : null;
  } catch {
    return null;
  }
}

export function netWatcher(): Watcher {
  if (IS_WINDOWS) return pipeWatcher();
  const binding = pipeBinding();
  return {
    takesDatagrams: binding !== null,
    watch(descriptor, receive) {
      const { Socket } = process.getBuiltinModule("node:net");
      const handle = binding && new binding.Pipe(binding.constants.SOCKET);
      const source = handle?.open(descriptor) === 0 ? { handle } : { fd: descriptor };
      const buffer = new Uint8Array(64);
      const onread = { buffer, callback: (length: number) => (receive(buffer[length - 1]), true) };
      return new Socket({ ...source as object, readable: true, writable: false, onread });
    },
  };
}
