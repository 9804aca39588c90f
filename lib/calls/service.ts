import { checkInteger } from "../arguments.ts";
import { contradiction } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { Reply, SERVICE_CAPACITY_DEFAULT, SERVICE_CAPACITY_MAX, Space } from "../ffi/symbols.ts";
import { checkOptions, knownOptions } from "../options.ts";
import { printAs } from "../printing.ts";
import { checkPrivate, PRIVATE } from "../private_constructor.ts";
import { creationOf, Membership, naming, type OpenOptions, removeNamed } from "../segment/membership.ts";
import type { Segment } from "../segment/segment.ts";
import { streamOf } from "./call_stream.ts";
import { Caller } from "./caller.ts";
import { Notices } from "./notices.ts";
import { CallServer, type ServeOptions, type Server, ServerHandle } from "./server.ts";
import type {
  ArgumentsOf,
  CallOptions,
  ItemOf,
  MethodOf,
  ResultOf,
  ServiceHandlers,
  SyncCallOptions,
} from "./types.ts";

/** Options of `Service.open`. Those left out take the stored values. */
export interface ServiceOptions extends OpenOptions {
  /** How many calls may be queued for the servers, up to 65,536. Further ones wait in their callers. Default: 1024. */
  capacity?: number;
}

const SERVICE_OPTIONS = knownOptions<ServiceOptions>("Service.open", { capacity: true, create: true });
const NOUN = "service";

/** The calling side of a Service, for WorkerPool. */
export let callerOf: <Handlers extends object>(service: Service<Handlers>) => Caller;

/**
 * Functions that any process can call and any number of processes can serve. Each call goes to one server that has a
 * free place, and waits if there is none yet. Inputs and results are values, and the Blocks and BytesViews inside them
 * move uncopied.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Segment, Service } from "shmpool";
 *
 * const handlers = { add: ({ a, b }: { a: number; b: number }) => a + b };
 *
 * using segment = Segment.temp();
 * using math = Service.open<typeof handlers>(segment, "math");
 * await using _server = math.serve(handlers); // usually in another process
 * assert.equal(await math.call("add", { a: 1, b: 2 }), 3);
 * ```
 */
export class Service<Handlers extends object = ServiceHandlers> implements Disposable {
  /** The name it was opened by. */
  readonly name: string;
  /** How many calls may be queued for the servers. */
  readonly capacity: number;
  readonly #caller: Caller;
  readonly #requestsKey: number;
  /** The servers that were started here, of which some may have closed. */
  #servers: CallServer[] = [];

  static {
    callerOf = (service) => service.#caller;
  }

  /** Reads the reply of the native open. */
  private constructor(key: typeof PRIVATE, segment: Segment, membership: Membership, name: string) {
    checkPrivate(key, "Service");
    this.name = name;
    this.capacity = reply[Reply.capacity];
    this.#requestsKey = reply[Reply.receivers_wait_key];
    const notices = Notices.enter(
      membership.attachment,
      membership.handle,
      reply[Reply.value],
      membership.action("use"),
    );
    this.#caller = new Caller(segment, membership, notices, reply[Reply.senders_wait_key]);
  }

  /** Joins the service with this name, or creates it. Give the type of its handlers to have calls checked. */
  static open<Handlers extends object = ServiceHandlers>(
    segment: Segment,
    name: string,
    options: ServiceOptions = {},
  ): Service<Handlers> {
    const { attachment, bytes, title } = naming(segment, NOUN, name);
    checkOptions(options, SERVICE_OPTIONS);
    const { capacity } = options;
    if (capacity !== undefined) checkInteger("capacity", capacity, 1, SERVICE_CAPACITY_MAX);
    const create = creationOf(options);
    const action = `open ${title}`;
    const id = attachment.use(action);
    checked(native.shm_service_open(id, bytes, bytes.length, create, capacity ?? SERVICE_CAPACITY_DEFAULT), action);
    const service = new Service<Handlers>(PRIVATE, segment, new Membership(attachment, title), name);
    if (capacity === undefined || capacity === service.capacity) return service;
    service.close();
    throw contradiction(action, "capacity", capacity, service.capacity);
  }

  /** Deletes a service, and returns whether it was there. Its unanswered calls reject with `CLOSED`, and its servers close. */
  static remove(segment: Segment, name: string): boolean {
    return removeNamed(naming(segment, NOUN, name), Space.service);
  }

  /**
   * Answers calls with the functions that are the object's own properties. Each gets the input and a
   * {@linkcode CallContext}. The Blocks in an input are released when its handler settles, unless it returns them.
   */
  serve(handlers: Handlers, options: ServeOptions = {}): Server {
    const server = new CallServer(this.#caller, this.#requestsKey, handlers, options);
    this.#servers = [...this.#servers.filter((other) => !other.isClosing), server];
    return new ServerHandle(server);
  }

  /**
   * Calls a handler, and resolves with its result or rejects with what it threw. The input is copied at once, except
   * for its Blocks and BytesViews. Those are moved, even if the call then fails. Those in the result are the caller's
   * to release.
   *
   * @throws {TypeError} If the input cannot be encoded. Its Blocks are then still the caller's.
   * @throws {ShmError} `NOT_FOUND` for an unknown method, or `PEER_DIED` if its server died with no attempt left.
   */
  call<Method extends MethodOf<Handlers, false>>(
    method: Method,
    ...rest: ArgumentsOf<Handlers[Method], CallOptions>
  ): Promise<ResultOf<Handlers[Method]>>;
  call(method: string, input?: unknown, options?: CallOptions): Promise<unknown> {
    try {
      return this.#caller.start(method, input, options, "call").next();
    } catch (error) {
      return this.#caller.membership.attachment.waits.retired ? new Promise(() => {}) : Promise.reject(error);
    }
  }

  /**
   * As `call`, but blocks the thread. No signal handler can run meanwhile.
   *
   * @throws {ShmError} `UNSUPPORTED` if the only servers are on this thread.
   */
  callSync<Method extends MethodOf<Handlers, false>>(
    method: Method,
    ...rest: ArgumentsOf<Handlers[Method], SyncCallOptions>
  ): ResultOf<Handlers[Method]>;
  callSync(method: string, input?: unknown, options?: SyncCallOptions): unknown {
    return this.#caller.finishSync(
      this.#caller.start(method, input, options, "callSync"),
      options?.timeout ?? Infinity,
    );
  }

  /**
   * Calls a handler that is a generator or returns an async iterable, and gives its items. The call is sent when the
   * first item is asked for. The handler runs at most 8 items ahead, and is stopped when the loop is left. A stream is
   * retried only if its server dies before the first item.
   */
  stream<Method extends MethodOf<Handlers, true>>(
    method: Method,
    ...rest: ArgumentsOf<Handlers[Method], CallOptions>
  ): AsyncIterableIterator<ItemOf<Handlers[Method]>>;
  stream(method: string, input?: unknown, options?: CallOptions): AsyncIterableIterator<unknown> {
    return streamOf(() => this.#caller.start(method, input, options, "stream"));
  }

  /** How many servers are alive and not closing, in all processes. */
  get servers(): number {
    return this.#caller.serverCount();
  }

  /**
   * Leaves the service, and rejects this object's unanswered calls with `CLOSED`. The servers that it started take no
   * more calls, and finish those that they have. A second call does nothing.
   */
  close(): void {
    this.#caller.membership.leave((id, reference) => {
      for (const server of this.#servers.splice(0)) server.close();
      this.#caller.close();
      native.shm_release(id, reference);
    });
  }

  /** Calls `close()`. */
  [Symbol.dispose](): void {
    this.#caller.membership.noteDisposal();
    this.close();
  }
}

printAs(Service.prototype, "Service", ["name", "capacity"], ({ servers }) => ({ servers }));
