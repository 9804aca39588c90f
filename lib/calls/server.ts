// Taking calls from a service while there is a free place, and running their handlers.

import { checkBoolean, checkInteger, decoder, encodeName, wrongType } from "../arguments.ts";
import { quote, ShmError } from "../errors.ts";
import { nextTurn } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { failure } from "../ffi/status.ts";
import { CALL_METHOD_SIZE, Reply, Status } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import type { Membership } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { warnOnce } from "../warnings.ts";
import { target } from "./bodies.ts";
import { localServers } from "./local_servers.ts";
import type { Listener, Notices } from "./notices.ts";
import { type Demand, Pump, type Task } from "./pump.ts";
import { type CallHost, type Handler, RunningCall } from "./running_call.ts";

/** Options of `Service.serve`. */
export interface ServeOptions {
  /** How many calls and streams it runs at once. The others wait, for this server or another. Default: 16. */
  concurrency?: number;
  /** With `false`, the server does not keep the process alive. Default: `true`. */
  ref?: boolean;
}

/** What `Service.serve` returns. */
export interface Server extends AsyncDisposable {
  /** Takes no more calls, and resolves once those that it has are answered. Queued calls wait for another server. */
  close(): Promise<void>;
}

const SERVE_OPTIONS = knownOptions<ServeOptions>("Service.serve", { concurrency: true, ref: true });
const CONCURRENCY_DEFAULT = 16;
const CONCURRENCY_MAX = 65_536;

const DISPOSED_AT_ONCE = "a server was closed before it could take a call, because the scope of its `await using` " +
  "ended. At the top level of a module that is once the module has run. Declare it with `const` to keep serving";

const methodBytes = new Uint8Array(CALL_METHOD_SIZE);

/** What a server takes over from its Service, which may be closed first. */
export interface ServerSource {
  readonly segment: Segment;
  readonly membership: Membership;
  readonly notices: Notices;
}

export class CallServer implements Task, CallHost {
  readonly segment: Segment;
  readonly membership: Membership;
  readonly notices: Notices;
  readonly keepsAlive: boolean;
  readonly concurrency: number;
  runningCount = 0;
  isClosing = false;
  readonly #handlers: Map<string, Handler>;
  readonly #action: string;
  /** The native reference that counts it as a server, and keeps the service. */
  readonly #link: number;
  readonly #pump: Pump;
  readonly #closed = Promise.withResolvers<void>();
  readonly #cleanup = (): void => void this.close();
  /** The handler of the latest call, which spares the next one decoding its name. */
  #latest: Handler | undefined;
  /** The calls that were left running since the event loop's last turn. */
  readonly #fresh: RunningCall[] = [];
  #awaitsTurn = false;
  /** A handler that has only begun may be about to keep the thread busy, so others get a chance at the next call. */
  #isPaused = false;
  /** Keeps the process alive while the server is full, and so waits for no request, and its calls may all be unwanted. */
  #anchor: Listener | null = null;

  constructor(source: ServerSource, requestsKey: number, handlers: object, options: ServeOptions) {
    const { attachment, handle } = this.membership = source.membership;
    checkOptions(options, SERVE_OPTIONS);
    this.concurrency = checkInteger("concurrency", options.concurrency ?? CONCURRENCY_DEFAULT, 1, CONCURRENCY_MAX);
    this.keepsAlive = checkBoolean("ref", options.ref) !== false;
    this.#handlers = tableOf(handlers, this.membership);
    this.#action = this.membership.action("serve");
    this.membership.check(native.shm_service_join(this.membership.use("serve"), handle, this.concurrency), "serve");
    this.#link = reply[Reply.reference];
    this.segment = source.segment;
    this.notices = source.notices.share();
    this.#pump = new Pump(this, attachment.waits, requestsKey, this.#action);
    attachment.cleanups.add(this.#cleanup);
    localServers.add(this);
    this.#pump.adjust();
  }

  demand(): Demand {
    if (this.isClosing || this.#isPaused || this.runningCount === this.concurrency) return "none";
    return this.keepsAlive ? "ref" : "unref";
  }

  isReady(): boolean {
    return native.shm_service_has_requests(this.membership.attachment.id, this.membership.handle) !== 0;
  }

  step(): void {
    const { attachment, handle } = this.membership;
    const notice = this.notices.nextNumber();
    const length = native.shm_service_take(attachment.id, handle, notice, methodBytes, target);
    if (length < 0) return length === Status.WouldBlock ? undefined : this.fail(failure(length, this.#action));
    const call = new RunningCall(this, notice, reply[Reply.reference], reply[Reply.value] !== 0);
    this.runningCount++;
    call.start(this.#find(length));
    if (call.isOver) return;
    this.#fresh.push(call);
    this.#isPaused = true;
    if (!this.#awaitsTurn) nextTurn(() => this.#turned());
    this.#awaitsTurn = true;
  }

  #find(length: number): Handler | undefined {
    const known = this.#latest?.bytes;
    let index = 0;
    if (known?.length === length) { while (index < length && known[index] === methodBytes[index]) index++; }
    if (index === length && length > 0) return this.#latest;
    return this.#latest = this.#handlers.get(decoder.decode(methodBytes.subarray(0, length)));
  }

  #turned(): void {
    this.#awaitsTurn = this.#isPaused = false;
    for (const call of this.#fresh.splice(0)) call.listen();
    this.#pump.run();
  }

  noteUnwanted(): void {
    if (this.#anchor !== null || !this.keepsAlive || this.isClosing || this.runningCount < this.concurrency) return;
    this.notices.add(this.#anchor = { notice: 0, keepsAlive: true, check() {}, fail: () => this.#dropAnchor() });
    this.notices.pump.adjust();
  }

  #dropAnchor(): void {
    const anchor = this.#anchor;
    this.#anchor = null;
    if (anchor !== null) this.notices.remove(anchor);
  }

  finish(call: RunningCall): void {
    this.#dropAnchor();
    if (this.#fresh.at(-1) === call) this.#fresh.pop();
    this.#isPaused = false;
    if (--this.runningCount === 0 && this.isClosing) this.#release();
    else this.#pump.run();
  }

  fail(error: unknown): void {
    if (!(error instanceof ShmError && error.code === "CLOSED")) {
      warnOnce(this.#action, `a server has stopped. ${(error as Error).message}`);
    }
    this.close();
  }

  close(): Promise<void> {
    if (this.isClosing) return this.#closed.promise;
    const { attachment } = this.membership;
    this.isClosing = true;
    native.shm_service_leave(attachment.id, this.#link);
    attachment.cleanups.delete(this.#cleanup);
    localServers.delete(this);
    this.#dropAnchor();
    this.#pump.adjust();
    if (this.runningCount === 0) this.#release();
    return this.#closed.promise;
  }

  #release(): void {
    this.notices.leave();
    native.shm_release(this.membership.attachment.id, this.#link);
    this.#closed.resolve();
  }
}

/** Only own properties count, so that no caller reaches `constructor` or `toString`. */
function tableOf(handlers: object, membership: Membership): Map<string, Handler> {
  if (typeof handlers !== "object" || handlers === null) throw wrongType("handlers", "an object", handlers);
  const table = new Map<string, Handler>();
  for (const [name, value] of Object.entries(handlers)) {
    if (typeof value !== "function") continue;
    const action = membership.action(`answer ${quote(name)} of`);
    const bytes = encodeName(name, "A method's name");
    table.set(name, { name, bytes, action, takesContext: value.length !== 1, run: value.bind(handlers) });
  }
  if (table.size > 0) return table;
  throw new TypeError(
    `Cannot ${membership.action("serve")}: the handlers have no function of their own, and a class's methods do not ` +
      "count. Pass an object such as { add: (input) => calculator.add(input) }",
  );
}

/** What the user holds of a server. */
export class ServerHandle implements Server {
  readonly #server: CallServer;
  #hasHadTime = false;

  constructor(server: CallServer) {
    this.#server = server;
    Promise.resolve().then(() => this.#hasHadTime = true);
  }

  close(): Promise<void> {
    return this.#server.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    if (!this.#hasHadTime && !this.#server.isClosing) warnOnce("server disposed at once", DISPOSED_AT_ONCE);
    return this.close();
  }

  static {
    printAs(this.prototype, "Server", [], (self) => {
      const { concurrency, runningCount, isClosing } = self.#server;
      return { concurrency, running: runningCount, ...isClosing && { closed: true } };
    });
  }
}
