// Just enough of a RESP2 client to receive invalidations, for Bun's RedisClient, which cannot.

import { Buffer } from "node:buffer";
import { connect, isIP, type Socket } from "node:net";
import process from "node:process";
import type { Connection, Driver } from "./clients.ts";
import type { Term } from "./duty.ts";

type Reply = string | null | Error | Reply[];

const TLS_SCHEMES = ["rediss:", "valkeys:", "redis+tls:"];
const UNIX_SCHEME = "redis+unix:";
const SCHEMES = ["redis:", "valkey:", ...TLS_SCHEMES, UNIX_SCHEME];

export function parseUrl(text: string): URL {
  const url = typeof text === "string" ? URL.parse(text) : null;
  if (url !== null && SCHEMES.includes(url.protocol) && (url.hostname !== "" || url.protocol === UNIX_SCHEME)) {
    return url;
  }
  // The text is left out, because it may hold a password.
  throw new TypeError(`url must be the URL of a server, and start with one of ${SCHEMES.join(" ")}`);
}

function dial(url: URL): Socket {
  if (url.protocol === UNIX_SCHEME) return connect(decodeURIComponent(url.pathname));
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ""), Number(url.port || 6379)];
  if (!TLS_SCHEMES.includes(url.protocol)) return connect({ host, port });
  // TLS takes milliseconds to load, which other programs need not pay.
  return process.getBuiltinModule("node:tls").connect({ host, port, servername: isIP(host) ? undefined : host });
}

export async function openSocket(url: URL, client: Driver, term: Term): Promise<Connection> {
  const socket = dial(url);
  term.defer(() => socket.destroy());
  socket.on("error", term.end).on("close", () => term.end(new Error("The connection was lost")));

  const waiting: PromiseWithResolvers<unknown>[] = [];
  let listener: (message: unknown) => void = () => {};
  const parser = new Parser((reply) => {
    if (Array.isArray(reply) && reply[0] === "message") listener(reply[2]);
    else if (reply instanceof Error) waiting.shift()?.reject(reply);
    else waiting.shift()?.resolve(reply);
  });
  socket.on("data", term.guard((chunk: Buffer) => parser.write(chunk)));

  function send(...command: string[]): Promise<unknown> {
    socket.write(
      `*${command.length}\r\n${command.map((part) => `$${Buffer.byteLength(part)}\r\n${part}\r\n`).join("")}`,
    );
    waiting.push(Promise.withResolvers());
    return waiting.at(-1)!.promise;
  }

  const credentials = [url.username, url.password].filter((part) => part !== "").map(decodeURIComponent);
  if (credentials.length > 0) await term.answer(send("AUTH", ...credentials));
  // Listening to another server would leave every value stale, with no sign of it.
  const infos = await term.answer(Promise.all([send("INFO", "server"), client.send("INFO", "server")]));
  const [own, theirs] = infos.map((info) => /^run_id:(\w+)/m.exec(String(info))?.[1]);
  if (own === undefined || own !== theirs) throw new Error("The url does not lead to the client's server");
  return { send, subscribe: (channel, given) => (listener = given, send("SUBSCRIBE", channel)) };
}

/** Keeps its place inside an array, so that a long invalidation is read once however it is cut into chunks. */
class Parser {
  readonly #deliver: (reply: Reply) => void;
  readonly #arrays: { items: Reply[]; length: number }[] = [];
  #rest: Buffer = Buffer.alloc(0);

  constructor(deliver: (reply: Reply) => void) {
    this.#deliver = deliver;
  }

  write(chunk: Buffer): void {
    const bytes = Buffer.concat([this.#rest, chunk]);
    let start = 0;
    for (let end; (end = bytes.indexOf("\r\n", start)) >= 0;) {
      const [type, line] = [String.fromCharCode(bytes[start]), bytes.toString("utf8", start + 1, end)];
      const length = Number(line);
      let next = end + 2;
      if (type === "+" || type === ":") this.#add(line);
      else if (type === "-") this.#add(new Error(line));
      else if (!"$*".includes(type) || !Number.isInteger(length)) throw new Error("The server does not speak RESP2");
      else if (length < 0) this.#add(null);
      else if (type === "*" && length === 0) this.#add([]);
      else if (type === "*") this.#arrays.push({ items: [], length });
      else if ((next += length + 2) > bytes.length) break;
      else this.#add(bytes.toString("utf8", end + 2, next - 2));
      start = next;
    }
    this.#rest = bytes.subarray(start);
  }

  #add(reply: Reply): void {
    const array = this.#arrays.at(-1);
    if (array === undefined) this.#deliver(reply);
    else if (array.items.push(reply) === array.length) this.#add(this.#arrays.pop()!.items);
  }
}
