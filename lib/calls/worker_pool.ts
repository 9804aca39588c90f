import { checkDuration, checkInteger, wrongType } from "../arguments.ts";
import { closed, escapeUnprintable, quote, SCOPE_ENDED, ShmError } from "../errors.ts";
import { load, native } from "../ffi/native.ts";
import { isWorkerProcess } from "../ffi/worker_boot.ts";
import { launcher } from "../ffi/worker_process.ts";
import { checkOptions, knownOptions, type OptionsOf } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { directoryOf } from "../segment/opening.ts";
import { attachmentOf, Segment } from "../segment/segment.ts";
import { startTimeout } from "../waiting/timeouts.ts";
import { warnOnce } from "../warnings.ts";
import { releaseWithin } from "./bodies.ts";
import { streamOf } from "./call_stream.ts";
import type { Caller, Form } from "./caller.ts";
import type { OutgoingCall } from "./outgoing_call.ts";
import { callerOf, Service } from "./service.ts";
import type { ArgumentsOf, CallOptions, ItemOf, MethodOf, ResultOf, ServiceHandlers } from "./types.ts";
import { LIBRARY_URL, type WorkerSettings } from "./worker_pool_child.ts";
import { OverdueCalls } from "./worker_pool_overdue.ts";
import { pollUntil, Supervisor } from "./worker_pool_supervisor.ts";

/** Options of `WorkerPool.start`. */
export interface WorkerPoolOptions {
  /** How many worker processes to keep running, up to 500. Default: the number of cores. */
  size?: number;
  /** How many calls and streams each worker runs at once. Default: 1. */
  concurrency?: number;
  /**
   * A worker that is still busy this many milliseconds after its call timed out or was aborted is killed. Its other
   * calls count as `PEER_DIED`. Default: 1000.
   */
  killAfter?: number;
  /** How many milliseconds a worker may take to start and load the module. Default: 30,000. */
  loadTimeout?: number;
  /**
   * The runtime and its flags, such as `["bun", "--smol"]` or `["deno", "run", "--allow-ffi"]`. Default: this runtime
   * with no flags, and in Deno with those permissions that this program has without restriction.
   */
  command?: readonly string[];
  /** The segment for the calls and their Blocks, which stays open. Default: a new one of 1 GiB that ends with the pool. */
  segment?: Segment;
}

/** What `WorkerPool.stats` returns. Streams count as calls. */
export interface WorkerPoolStats {
  /** Calls that wait for a worker. */
  queued: number;
  /** Calls that a worker is running. */
  running: number;
  /** Calls that have been rejected, for any reason. */
  failed: number;
  /** Workers that have been started in place of others. */
  restarts: number;
}

const START_OPTIONS = knownOptions<WorkerPoolOptions>("WorkerPool.start", {
  size: true,
  concurrency: true,
  killAfter: true,
  loadTimeout: true,
  command: true,
  segment: true,
});
const CLOSE_OPTIONS = knownOptions<OptionsOf<WorkerPool["close"]>>("WorkerPool.close", { timeout: true });
/** Each worker is one of a segment's 511 attachments. */
const SIZE_MAX = 500;
const CONCURRENCY_MAX = 65_536;
/** After this many milliseconds, `close` says that it is waiting for a stream. */
const CLOSE_WARNING_TIME = 5000;
/** After this many milliseconds, a pool says that its calls wait behind streams which nobody is reading. */
const STALL_WARNING_TIME = 1000;

/**
 * Worker processes that run the functions which a module exports. Inputs and results are values, and the Blocks and
 * BytesViews inside them move uncopied. A worker that dies is replaced. An idle pool does not keep the program alive,
 * and the workers end with the program, however it ends.
 *
 * Deno needs `--allow-run` beside `--allow-ffi`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { WorkerPool } from "shmpool";
 *
 * // Usually new URL("./tasks.ts", import.meta.url), with typeof import("./tasks.ts") as the type.
 * const tasks = new URL("data:text/javascript,export const sum = (block) => block.bytes.reduce((a, b) => a + b)");
 *
 * await using pool = await WorkerPool.start(tasks, { size: 2 });
 * assert.equal(await pool.call("sum", pool.segment.allocFrom(Uint8Array.of(1, 2, 3))), 6);
 * ```
 */
export class WorkerPool<Handlers extends object = ServiceHandlers> implements AsyncDisposable {
  /** The segment in which to allocate the Blocks of an input. Handlers get it as `context.segment`. */
  readonly segment: Segment;
  /** How many workers it keeps running. */
  readonly size: number;
  readonly #ownsSegment: boolean;
  readonly #service: Service;
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;
  readonly #overdue: OverdueCalls;
  /** For each stream, whether its first item has been asked for. It is not sent before that. */
  readonly #streams = new WeakMap<OutgoingCall, boolean>();
  /** The streams whose reader has an item, and has not yet asked for the next. */
  readonly #paused = new Set<OutgoingCall>();
  /** How many calls and streams all the workers run at once. */
  readonly #placeCount: number;
  #stopStallCheck: (() => void) | null = null;
  readonly #cleanup = (): void => {
    this.#stopStallCheck?.();
    this.#overdue.clear();
    this.#supervisor.dismiss();
  };
  #failedCount = 0;
  #closing: Promise<void> | null = null;
  #isDisposed = false;
  /** Set when `close` should wait no longer. */
  #isOutOfTime = false;

  private constructor(key: typeof PRIVATE, module: string, options: WorkerPoolOptions) {
    checkPrivate(key, "WorkerPool");
    const action = `start workers for ${quote(module)}`;
    const { size, concurrency, killAfter, loadTimeout, command } = checkSettings(options);
    if (isWorkerProcess()) throw startedByWorker(action);
    const launch = launcher({ library: LIBRARY_URL, module, command, action });
    const ownsSegment = this.#ownsSegment = options.segment === undefined;
    const segment = this.segment = ownsSegment ? Segment.temp({ hot: true }) : options.segment!;
    const name = ownsSegment ? "workers" : `workers-${crypto.randomUUID()}`;
    try {
      this.#service = Service.open(segment, name);
    } catch (error) {
      if (ownsSegment) segment.close();
      throw error;
    }
    const directory = directoryOf(attachmentOf(segment));
    const settings = { segment: segment.name, directory, ownsSegment, service: name, module, concurrency };
    this.size = size;
    this.#placeCount = size * concurrency;
    this.#caller = callerOf(this.#service);
    this.#overdue = new OverdueCalls(killAfter, (pid) => this.#supervisor.kill(pid));
    this.#supervisor = new Supervisor({
      segment,
      size,
      loadTimeout,
      name,
      action,
      launch: (report) => launch({ ...settings, report } satisfies WorkerSettings),
      onOutage: (cause) => this.#failQueued(cause),
    });
    attachmentOf(segment).cleanups.add(this.#cleanup);
  }

  /**
   * Starts the workers, and resolves once all have loaded the module. Give `typeof import(...)` of it as the type, to
   * have calls checked. It rejects with whatever loading the module threw.
   *
   * @throws {ShmError} `TIMEOUT` or `PEER_DIED` if a worker hangs or ends while it loads, and `UNSUPPORTED` in a worker.
   */
  static async start<Handlers extends object = ServiceHandlers>(
    module: URL | string,
    options: WorkerPoolOptions = {},
  ): Promise<WorkerPool<Handlers>> {
    const pool = new WorkerPool<Handlers>(PRIVATE, checkModule(module), options);
    try {
      await pool.#supervisor.start();
    } catch (error) {
      await pool.close();
      throw error;
    }
    return pool;
  }

  /**
   * Has a worker run one of the module's functions, and resolves with its result or rejects with what it threw. The
   * input is copied at once, except for its Blocks and BytesViews. Those are moved, even if the call then fails. Those in
   * the result are the caller's to release.
   *
   * @throws {ShmError} `NOT_FOUND` for an unknown method. `PEER_DIED` if its worker died with no attempt left, or if no
   * worker can be started any more; the `cause` then says why.
   */
  call<Method extends MethodOf<Handlers, false>>(
    method: Method,
    ...rest: ArgumentsOf<Handlers[Method], CallOptions>
  ): Promise<ResultOf<Handlers[Method]>>;
  call(method: string, input?: unknown, options?: CallOptions): Promise<unknown> {
    try {
      const call = this.#start(method, input, options, "call");
      return call.next().catch((error) => {
        this.#overdue.watch(call);
        return this.#reject(error);
      });
    } catch (error) {
      return attachmentOf(this.segment).waits.retired ? new Promise(() => {}) : this.#reject(error);
    }
  }

  /**
   * Calls a function that is a generator, and gives its items, as `Service.stream` does. It takes up its place in a
   * worker until it is read to the end or the loop is left.
   */
  stream<Method extends MethodOf<Handlers, true>>(
    method: Method,
    ...rest: ArgumentsOf<Handlers[Method], CallOptions>
  ): AsyncIterableIterator<ItemOf<Handlers[Method]>>;
  stream(method: string, input?: unknown, options?: CallOptions): AsyncIterableIterator<unknown> {
    let call: OutgoingCall | undefined;
    const items = streamOf(() => call = this.#start(method, input, options, "stream"));
    if (call !== undefined) this.#streams.set(call, false);
    const iterator: AsyncIterableIterator<unknown> = {
      next: () => {
        if (call?.isOver === false && !this.#streams.get(call)) {
          this.#streams.set(call, true);
          this.#overdue.watch(call);
        }
        this.#paused.delete(call!);
        return items.next().then((step) => {
          if (call?.isOver === false) this.#paused.add(call);
          return step;
        }, (error) => this.#reject(error));
      },
      return: (value) => {
        this.#paused.delete(call!);
        return items.return!(value);
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  #start(method: string, input: unknown, options: CallOptions | undefined, form: Form): OutgoingCall {
    if (this.#paused.size !== 0 && this.#closing === null) this.#watchForStall();
    if (this.#closing === null) return this.#caller.start(method, input, options, form);
    releaseWithin(input);
    throw closed("call a worker", `the pool is closed${this.#isDisposed ? SCOPE_ENDED : ". Start another"}`);
  }

  /** A call from inside a loop over a stream waits for ever if such streams have every place. */
  #watchForStall(): void {
    this.#stopStallCheck ??= startTimeout(STALL_WARNING_TIME, () => {
      this.#stopStallCheck = null;
      for (const call of this.#paused) if (call.isOver) this.#paused.delete(call);
      const heldCount = [...this.#paused].filter((call) => call.serverPid() > 0).length;
      if (heldCount < this.#placeCount || this.stats().queued === 0) return;
      warnOnce(
        "stalled pool",
        "a WorkerPool's calls are waiting, because every worker is held by a stream that waits for its reader. " +
          "A loop over a stream that awaits a call then never ends. Start the pool with a higher concurrency",
      );
    }, false);
  }

  #reject(error: unknown): Promise<never> {
    this.#failedCount++;
    return Promise.reject(error);
  }

  /** The calls that are not over, less the streams that nobody has begun to read. */
  #pending(): OutgoingCall[] {
    return this.#caller.calls.filter((call) => this.#streams.get(call) !== false);
  }

  #failQueued(cause: unknown): void {
    const reason = `the pool has no worker, and new ones fail with ${escapeUnprintable(String(cause))}`;
    for (const call of this.#pending()) {
      if (call.serverPid() === 0) call.fail(new ShmError("PEER_DIED", `Cannot ${call.action}: ${reason}`, { cause }));
    }
  }

  /** The process ids of the workers that are serving. There are fewer than `size` while one is being replaced. */
  get pids(): number[] {
    return this.#supervisor.pids();
  }

  /** Counts its calls and restarts. It also works once the pool is closed. */
  stats(): WorkerPoolStats {
    const pids = this.#pending().map((call) => call.serverPid());
    return {
      queued: pids.filter((pid) => pid === 0).length,
      running: pids.filter((pid) => pid > 0).length,
      failed: this.#failedCount,
      restarts: this.#supervisor.restartCount,
    };
  }

  /**
   * Takes no more calls, waits for those that are queued or running, and resolves once the workers have exited. Calls
   * that are left after `timeout` milliseconds reject with `CLOSED`; by default there is no limit. It closes the pool's
   * own segment, and with it the Blocks of earlier results. A second call can only shorten the wait.
   */
  async close(options?: { timeout?: number }): Promise<void> {
    checkOptions(options, CLOSE_OPTIONS);
    const timeout = checkDuration("timeout", options?.timeout);
    const closing = this.#closing ??= this.#finish();
    if (timeout !== Infinity && !await pollUntil(() => this.#isIdle(), timeout, true)) this.#isOutOfTime = true;
    await closing;
  }

  #isIdle(): boolean {
    const isPending = (call: OutgoingCall): boolean => this.#streams.get(call) !== false;
    return this.#isOutOfTime || !(this.#caller.calls.some(isPending) || this.#overdue.isAnyRunning);
  }

  async #finish(): Promise<void> {
    // A call that failed just now comes under watch in a microtask.
    await undefined;
    if (!await pollUntil(() => this.#isIdle(), CLOSE_WARNING_TIME, true)) {
      if (this.#pending().some((call) => this.#streams.has(call))) {
        warnOnce("closing pool", "WorkerPool.close is waiting for a stream. Read it to the end, or call its return()");
      }
      await pollUntil(() => this.#isIdle(), Infinity, true);
    }
    this.#service.close();
    await this.#supervisor.stop();
    this.#stopStallCheck?.();
    this.#overdue.clear();
    const attachment = attachmentOf(this.segment);
    attachment.cleanups.delete(this.#cleanup);
    if (this.#ownsSegment) this.segment.close();
    else if (!attachment.closed) Service.remove(this.segment, this.#service.name);
  }

  /** Calls `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    this.#isDisposed ||= this.#closing === null;
    return this.close();
  }

  static {
    printAs(this.prototype, "WorkerPool", ["size"], (self) => ({
      ...self.stats(),
      ...self.#closing !== null && { closed: true },
    }));
  }
}

function checkModule(module: URL | string): string {
  if (module instanceof URL || (typeof module === "string" && URL.canParse(module))) return new URL(module).href;
  throw wrongType("module", 'a URL, such as new URL("./tasks.ts", import.meta.url)', module);
}

type Settings = Required<Omit<WorkerPoolOptions, "command" | "segment">> & { command: string[] | undefined };

function checkSettings(options: WorkerPoolOptions): Settings {
  checkOptions(options, START_OPTIONS);
  const { size, concurrency = 1, killAfter = 1000, loadTimeout = 30_000, command } = options;
  const isCommand = Array.isArray(command) && command.length > 0 && command.every((word) => typeof word === "string");
  if (command !== undefined && !isCommand) throw wrongType("command", 'an array such as ["bun", "--smol"]', command);
  load();
  return {
    size: size === undefined ? Math.min(native.shm_cpu_count(), SIZE_MAX) : checkInteger("size", size, 1, SIZE_MAX),
    concurrency: checkInteger("concurrency", concurrency, 1, CONCURRENCY_MAX),
    killAfter: checkDuration("killAfter", killAfter),
    loadTimeout: checkDuration("loadTimeout", loadTimeout),
    command: command?.slice(),
  };
}

function startedByWorker(action: string): ShmError {
  return new ShmError(
    "UNSUPPORTED",
    `Cannot ${action}: this process is itself a worker, and starting more could go on without end. Do not import the ` +
      "file that starts the pool from the workers' module, or start it under `if (import.meta.main)`",
  );
}
