// The Bun half of the main job: hashes whatever arrives, through shared memory or a socket.

import { createHash, type Hash } from "node:crypto";
import { Channel, Segment } from "shmpool";

interface Connection {
  data: Hash;
  end(text: string): void;
}

declare const Bun: { listen(options: object): { port?: number } };

const [segmentName, socketPath] = process.argv.slice(2);

// The reader holds the other end of standard input, so this also notices when it is killed.
process.stdin.on("end", () => process.exit(0)).resume();

const listener = Bun.listen({
  ...process.platform === "win32" ? { hostname: "127.0.0.1", port: 0 } : { unix: socketPath },
  allowHalfOpen: true,
  socket: {
    open: (connection: Connection) => void (connection.data = createHash("sha256")),
    data: (connection: Connection, bytes: Uint8Array) => void connection.data.update(bytes),
    end: (connection: Connection) => connection.end(connection.data.digest("hex")),
  },
});

using segment = Segment.open(segmentName, { create: false });
using chunks = Channel.open(segment, "chunks");
using digests = Channel.open(segment, "digests");
// The first message says that the hasher is ready, and on which port if it has one.
await digests.send(String(listener.port ?? 0));

let hash = createHash("sha256");
for await (using chunk of chunks) {
  hash.update(chunk.bytes);
  if (chunk.size > 0) continue;
  await digests.send(hash.digest("hex"));
  hash = createHash("sha256");
}
