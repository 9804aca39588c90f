// A Unix socket through each runtime's own API: the sender writes a message, and the receiver
// answers one byte once it has read all of it.

import { IS_BUN } from "./comparison.ts";

export interface Sender {
  /** Resolves to the answer. */
  send(message: Uint8Array): Promise<number>;
  close(): void;
}

interface BunSocket {
  write(bytes: Uint8Array): number;
  end(): void;
}

declare const Bun: { listen(options: object): unknown; connect(options: object): Promise<BunSocket> };

/** Answers each message of `size` bytes with its last byte. */
export function serve(path: string, size: number): void {
  if (!IS_BUN) return void serveWithDeno(Deno.listen({ transport: "unix", path }), size);
  let received = 0;
  Bun.listen({
    unix: path,
    socket: {
      data(socket: BunSocket, bytes: Uint8Array): void {
        received = (received + bytes.length) % size;
        if (received === 0) socket.write(bytes.subarray(-1));
      },
    },
  });
}

async function serveWithDeno(listener: Deno.Listener, size: number): Promise<void> {
  const socket = await listener.accept();
  const message = new Uint8Array(size);
  for (let received = 0, count; (count = await socket.read(message.subarray(received))) !== null;) {
    received = (received + count) % size;
    if (received === 0) await socket.write(message.subarray(-1));
  }
}

export function connect(path: string): Promise<Sender> {
  return IS_BUN ? connectWithBun(path) : connectWithDeno(path);
}

async function connectWithDeno(path: string): Promise<Sender> {
  const socket = await Deno.connect({ transport: "unix", path });
  const answer = new Uint8Array(1);
  return {
    async send(message) {
      for (let sent = 0; sent < message.length;) sent += await socket.write(message.subarray(sent));
      await socket.read(answer);
      return answer[0];
    },
    close: () => socket.close(),
  };
}

async function connectWithBun(path: string): Promise<Sender> {
  let unsent: Uint8Array = new Uint8Array(0);
  let answered: (answer: number) => void;
  const flush = (socket: BunSocket): void => void (unsent = unsent.subarray(socket.write(unsent)));
  const socket = await Bun.connect({
    unix: path,
    socket: { drain: flush, data: (_: BunSocket, bytes: Uint8Array) => answered(bytes[0]) },
  });
  return {
    send: (message) =>
      new Promise((resolve) => {
        answered = resolve;
        unsent = message;
        flush(socket);
      }),
    close: () => socket.end(),
  };
}
