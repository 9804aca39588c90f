// Reads a file in Deno and hashes it in Bun: once through shared memory, once through a Unix socket.
//
//   npm start [-- FILE]

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { BufferPool, Channel, Segment } from "shmpool";

const CHUNK_SIZE = 1 << 20;
const ROUNDS = 5;
/** Deno has no Unix sockets there, so the comparison is with TCP. */
const IS_WINDOWS = Deno.build.os === "windows";

interface Link {
  pool: BufferPool;
  chunks: Channel;
  digests: Channel;
  socketPath: string;
  port?: number;
}

/** Sends the file to the hasher and returns the digest that it answers. */
type Transport = (file: Deno.FsFile, link: Link) => Promise<string>;

const throughSharedMemory: Transport = async (file, { pool, chunks, digests }) => {
  for (let size = -1; size !== 0;) {
    using chunk = await pool.acquire(CHUNK_SIZE);
    size = file.readSync(chunk.bytes) ?? 0;
    // An empty chunk marks the end of the file.
    chunk.truncate(size);
    await chunks.send(chunk);
  }
  using digest = await digests.receive();
  return digest!.text();
};

const throughSocket: Transport = async (file, { socketPath, port }) => {
  const socket = IS_WINDOWS
    ? await Deno.connect({ hostname: "127.0.0.1", port: port! })
    : await Deno.connect({ transport: "unix", path: socketPath });
  const chunk = new Uint8Array(CHUNK_SIZE);
  for (let size; (size = file.readSync(chunk)) !== null;) {
    for (let sent = 0; sent < size;) sent += await socket.write(chunk.subarray(sent, size));
  }
  await socket.closeWrite();
  return await new Response(socket.readable).text();
};

function hashHere(file: Deno.FsFile): string {
  const hash = createHash("sha256");
  const chunk = Buffer.alloc(CHUNK_SIZE);
  for (let size; (size = file.readSync(chunk)) !== null;) hash.update(chunk.subarray(0, size));
  return hash.digest("hex");
}

/** A path as a string literal, so that control characters in it stay text. */
function show(path: string): string {
  return JSON.stringify(path).replace(/\p{C}/gu, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`);
}

function openInput(path: string): Deno.FsFile {
  try {
    if (Deno.statSync(path).isFile) return Deno.openSync(path);
  } catch (error) {
    throw new Error(`Cannot read ${show(path)}: ${(error as Error).name}`);
  }
  throw new Error(`Cannot read ${show(path)}: it is not a regular file, and it has to be read several times`);
}

async function compare(file: Deno.FsFile, link: Link): Promise<void> {
  const expected = hashHere(file);
  const size = file.seekSync(0, Deno.SeekMode.Current);
  console.log(`size           ${size.toLocaleString("en")} bytes`);
  console.log(`sha256         ${expected}`);
  using ready = await link.digests.receive();
  link.port = Number(ready!.text());

  const ways = { "shared memory": throughSharedMemory, [IS_WINDOWS ? "TCP socket" : "Unix socket"]: throughSocket };
  const times = Object.keys(ways).map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, [name, transport]] of Object.entries(ways).entries()) {
      file.seekSync(0, Deno.SeekMode.Start);
      const start = performance.now();
      const digest = await transport(file, link);
      times[index].push(performance.now() - start);
      if (digest !== expected) throw new Error(`The digest through ${name} is ${digest}. Did the file change?`);
    }
  }
  const medians = times.map((list) => list.sort((left, right) => left - right)[ROUNDS >> 1]);
  for (const [index, name] of Object.keys(ways).entries()) {
    const rate = (size / medians[index] / 1000).toFixed(0).padStart(5);
    console.log(`${name.padEnd(14)} ${rate} MB/s  ${medians[index].toFixed(1).padStart(7)} ms  digest matches`);
  }
  console.log(`ratio          ${(medians[1] / medians[0]).toFixed(2)}x (median of ${ROUNDS} rounds each)`);
}

async function main(path: string): Promise<void> {
  using file = openInput(path);
  console.log(`Deno reads ${show(path)} and Bun hashes it.\n`);

  using segment = Segment.temp();
  using pool = BufferPool.open(segment, "buffers", { sizes: [CHUNK_SIZE], maxBuffers: 4 });
  using chunks = Channel.open(segment, "chunks");
  using digests = Channel.open(segment, "digests");
  const folder = Deno.makeTempDirSync();
  const socketPath = `${folder}/hasher.sock`;
  const bun = fileURLToPath(
    new URL(`../../node_modules/${IS_WINDOWS ? "bun/bin/bun.exe" : ".bin/bun"}`, import.meta.url),
  );
  const script = fileURLToPath(new URL("./hasher.ts", import.meta.url));
  const hasher = new Deno.Command(bun, { args: [script, segment.name, socketPath], stdin: "piped" }).spawn();
  try {
    const failed = hasher.status.then(({ code }) => new Error(`The hasher ended early, with status ${code}`));
    const error = await Promise.race([compare(file, { pool, chunks, digests, socketPath }), failed]);
    if (error) throw error;
  } finally {
    await hasher.stdin.close().catch(() => {});
    await hasher.status;
    Deno.removeSync(folder, { recursive: true });
  }
}

if (Deno.args.length > 1) {
  console.error("Usage: npm start [-- FILE]");
  Deno.exit(2);
}
try {
  // Task runners change to the project's folder, and say where the user was.
  await main(Deno.args.length === 0 ? Deno.execPath() : resolve(Deno.env.get("INIT_CWD") ?? "", Deno.args[0]));
} catch (error) {
  console.error((error as Error).message);
  Deno.exit(1);
}
