// The servers of the benchmark of calls, and the ways to reach them. Each way has one worker.

import { type Block, Segment, Service, WorkerPool } from "shmpool";
import { type Child, onRequest, startChild, startChildWith } from "./child.ts";
import { connectTo, serve } from "./sockets.ts";

export interface Addends {
  a: number;
  b: number;
}

export interface CallRoute {
  name: string;
  way?: string;
  add(input: Addends): Promise<number>;
  close(): unknown;
  child?: Child;
}

const handlers = {
  add: ({ a, b }: Addends): number => a + b,
  hang: (): Promise<never> => new Promise(() => {}),
  /** Reads the block's first byte, writes its last and gives it back. */
  touch({ block }: { block: Block }): Block {
    const { bytes } = block;
    bytes[bytes.length - 1] = bytes[0];
    return block;
  },
};

export function serveCalls(name: string): void {
  Service.open<typeof handlers>(Segment.open(name), "bench").serve(handlers);
  Segment.unlink(name);
  onRequest(() => process.cpuUsage().user + process.cpuUsage().system);
}

export function serveIpc(): void {
  process.on("message", ({ id, input }: { id: number; input: Addends }) => {
    process.send!({ id, result: handlers.add(input) });
  });
}

const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

/** One small call is out at a time, so it needs no framing and no ids. */
export function serveJson(path: string): void {
  serve(path, (bytes) => encoder.encode(JSON.stringify(handlers.add(JSON.parse(decoder.decode(bytes))))));
}

export async function serviceRoute(): Promise<CallRoute & { segment: Segment; service: Service<typeof handlers> }> {
  const segment = Segment.temp();
  const service = Service.open<typeof handlers>(segment, "bench");
  const child = await startChild("serveCalls", segment.name);
  const close = (): unknown => (segment.close(), child.end());
  return { name: "Service", add: (input) => service.call("add", input), close, child, segment, service };
}

export async function poolRoute(): Promise<CallRoute> {
  const tasks = new URL("call_task.mjs", import.meta.url);
  const pool = await WorkerPool.start<{ default: typeof handlers.add }>(tasks, { size: 1 });
  return { name: "WorkerPool", add: (input) => pool.call("default", input), close: () => pool.close() };
}

export async function ipcRoute(ipc: "json" | "advanced"): Promise<CallRoute> {
  const child = await startChildWith({ ipc }, "serveIpc");
  const waiting = new Map<number, (result: number) => void>();
  child.process.on("message", ({ id, result }: { id: number; result: number }) => {
    waiting.get(id)!(result);
    waiting.delete(id);
  });
  let id = 0;
  const add = (input: Addends): Promise<number> =>
    new Promise((resolve) => {
      waiting.set(++id, resolve);
      child.process.send({ id, input });
    });
  return { name: "child-process IPC", way: ipc, add, close: () => child.end(), child };
}

export async function socketRoute(): Promise<CallRoute> {
  const [sender, child] = await connectTo((path) => startChild("serveJson", path));
  return {
    name: "Unix socket",
    add: async (input) => JSON.parse(decoder.decode(await sender.send(encoder.encode(JSON.stringify(input))))),
    close: () => (sender.close(), child.end()),
    child,
  };
}

interface ThreadPool {
  run(input: Addends): Promise<number>;
  destroy(): Promise<void>;
}

/** Null if the package is not installed, or does not answer in this runtime. */
export async function threadRoute(name: "piscina" | "tinypool", tasksPerWorker: number): Promise<CallRoute | null> {
  const filename = new URL("call_task.mjs", import.meta.url).href;
  let pool: ThreadPool | undefined;
  let timer;
  try {
    const { default: Pool } = await import(name);
    const threads = pool = new Pool({
      filename,
      minThreads: 1,
      maxThreads: 1,
      concurrentTasksPerWorker: tasksPerWorker,
    });
    threads.on("error", () => {});
    await Promise.race([threads.run({ a: 1, b: 2 }), new Promise((_, reject) => timer = setTimeout(reject, 5000))]);
    const way = `${tasksPerWorker} to a worker`;
    return { name, way, add: (input) => threads.run(input), close: () => threads.destroy() };
  } catch {
    pool?.destroy().catch(() => {});
    return null;
  } finally {
    clearTimeout(timer);
  }
}
