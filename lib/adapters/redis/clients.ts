// The three Redis clients behind one interface. None is imported: each is known by its methods.
//
// A connection that listens never reconnects. Redis does not repeat what it sent meanwhile, so its loss ends the term.

import type { Term } from "./duty.ts";
import { openSocket } from "./socket.ts";

/** A client of one Redis server: a `Redis` of ioredis, the result of node-redis's `createClient`, or Bun's own. */
export type RedisClient =
  & { duplicate(): unknown }
  & (
    | { call(command: string, ...rest: string[]): Promise<unknown> }
    | { sendCommand(command: string[]): Promise<unknown> }
    | { send(command: string, rest: string[]): Promise<unknown> }
  );

/** A connection of our own. */
export interface Connection {
  send(...command: string[]): Promise<unknown>;
  /** A message is text or bytes. An invalidation is an array of those, or `null` for all keys. */
  subscribe(channel: string, listener: (message: unknown) => void): Promise<unknown>;
}

export interface Driver {
  /** What the client is set to put before every key. */
  readonly keyPrefix: string;
  /** Whether `connect` gives a connection that can receive invalidations. */
  readonly canTrack: boolean;
  /** Sends a command through the user's client, which adds `keyPrefix` to no argument. */
  send(...command: string[]): Promise<unknown>;
  /** As `send`, for a command whose first argument is a key. That key gets `keyPrefix`. */
  sendForKey(command: string, key: string, ...rest: string[]): Promise<unknown>;
  /** Opens a connection that lasts as long as the term. */
  connect(term: Term): Promise<Connection>;
}

interface IoRedis {
  readonly options: { keyPrefix?: string };
  call(...command: string[]): Promise<unknown>;
  duplicate(options: object): IoRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string): Promise<unknown>;
  on(event: string, listener: (first: unknown, second: unknown) => void): void;
  disconnect(): void;
}

interface NodeRedis {
  readonly options?: { keyPrefix?: unknown; socket?: object };
  sendCommand(command: string[]): Promise<unknown>;
  duplicate(options: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: unknown) => void, asBuffers: true): Promise<unknown>;
  on(event: string, listener: (error: unknown) => void): void;
  destroy(): void;
}

interface BunRedis {
  readonly connected: boolean;
  onconnect: () => void;
  onclose: (error: unknown) => void;
  send(command: string, rest: string[]): Promise<unknown>;
  duplicate(): Promise<BunRedis>;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: unknown) => void): Promise<unknown>;
  close(): void;
}

/** With a `url`, connections of our own go there, and are not made by the client. */
export function driverOf(client: RedisClient, url?: URL): Driver {
  const has = (name: string): boolean => typeof client === "object" && client !== null && name in client;
  const isCluster = has("masters") || has("getMasterNode") || (has("isCluster") && Reflect.get(client, "isCluster"));
  const make = has("call") ? ioRedis : has("sendCommand") ? nodeRedis : has("send") ? bunRedis : null;
  if (make === null || isCluster || !has("duplicate")) {
    throw new TypeError(
      "client must be a client of one Redis server, from ioredis, node-redis or Bun. A cluster, a pool or a promise " +
        "of a client will not do",
    );
  }
  const driver = make(client as never);
  return url === undefined ? driver : { ...driver, canTrack: true, connect: (term) => openSocket(url, driver, term) };
}

function lost(): Error {
  return new Error("The connection was lost");
}

function ioRedis(client: IoRedis): Driver {
  return {
    keyPrefix: client.options.keyPrefix ?? "",
    canTrack: true,
    send: async (...command) => await client.call(...command),
    // It finds a command's keys by the name in lower case, and adds the prefix itself.
    sendForKey: async (command, ...rest) => await client.call(command.toLowerCase(), ...rest),
    async connect(term) {
      // In RESP3 an invalidation is a push, which ioredis drops. In RESP2 it is a message.
      const own = client.duplicate({ protocol: 2, replyMapping: "legacy", lazyConnect: true, retryStrategy: null });
      term.defer(() => own.disconnect());
      own.on("error", term.end);
      own.on("close", () => term.end(lost()));
      await term.answer(own.connect());
      return {
        send: (...command) => own.call(...command),
        subscribe(channel, listener) {
          own.on("messageBuffer", (_channel, message) => listener(message));
          return own.subscribe(channel);
        },
      };
    },
  };
}

function nodeRedis(client: NodeRedis): Driver {
  const keyPrefix = String(client.options?.keyPrefix ?? "");
  const send = async (...command: string[]): Promise<unknown> => await client.sendCommand(command);
  return {
    keyPrefix,
    canTrack: true,
    send,
    sendForKey: (command, key, ...rest) => send(command, keyPrefix + key, ...rest),
    async connect(term) {
      const own = client.duplicate({
        RESP: 2,
        // These three need RESP3.
        clientSideCache: undefined,
        emitInvalidate: false,
        maintNotifications: "disabled",
        socket: { ...client.options?.socket, reconnectStrategy: false },
      });
      own.on("error", term.end);
      // Destroying it while it connects can leave the socket open, so it is destroyed again afterwards.
      const connecting = own.connect();
      term.defer(() => own.destroy());
      connecting.then(() => term.isOver && own.destroy()).catch(term.end);
      await term.answer(connecting);
      return {
        send: (...command) => own.sendCommand(command),
        // As text, the keys of an invalidation would be joined by commas.
        subscribe: (channel, listener) => own.subscribe(channel, listener, true),
      };
    },
  };
}

function bunRedis(client: BunRedis): Driver {
  const send = async (command: string, ...rest: string[]): Promise<unknown> => await client.send(command, rest);
  return {
    keyPrefix: "",
    // It subscribes only in RESP3, and there it drops invalidations.
    canTrack: false,
    send,
    sendForKey: send,
    async connect(term) {
      const own = await term.answer(client.duplicate().then((own) => (term.defer(() => own.close()), own)));
      if (!own.connected) await term.answer(own.connect());
      // A duplicate cannot be told not to reconnect, and `onconnect` is the only sign that it did.
      own.onconnect = own.onclose = () => term.end(lost());
      return {
        send: (command, ...rest) => own.send(command, rest),
        subscribe: (channel, listener) => own.subscribe(channel, listener),
      };
    },
  };
}
