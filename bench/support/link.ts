// Round trips: one side writes the last byte of a message and sends it, and the other answers with that byte.

import { type Block, BufferPool, Channel, Segment } from "shmpool";
import { type Child, onRequest, startChild } from "./child.ts";
import { connectTo, serve } from "./sockets.ts";

/** How both sides wait. */
export type Mode = "receiveSync" | "await";

export function checkAnswer(count: number, answer: number): void {
  if (answer !== (count & 255)) throw new Error(`Message ${count} was answered with ${answer}`);
}

/** The asking side of a pair of channels. Its methods make `trips` round trips. */
export class Caller {
  readonly segment: Segment = Segment.temp();
  readonly #pool = BufferPool.open(this.segment, "buffers");
  readonly #messages = Channel.open(this.segment, "messages");
  readonly #answers = Channel.open(this.segment, "answers");
  #count = 0;

  receiveSync(size: number, trips: number): number {
    for (let trip = 0; trip < trips; trip++) {
      const buffer = this.#pool.acquireSync(size);
      buffer.bytes[size - 1] = ++this.#count;
      this.#messages.sendSync(buffer);
      const answer = this.#answers.receiveSync()!;
      checkAnswer(this.#count, answer.bytes[0]);
      answer.release();
    }
    return this.#count;
  }

  async await(size: number, trips: number): Promise<number> {
    for (let trip = 0; trip < trips; trip++) {
      const buffer = await this.#pool.acquire(size);
      buffer.bytes[size - 1] = ++this.#count;
      await this.#messages.send(buffer);
      const answer = (await this.#answers.receive())!;
      checkAnswer(this.#count, answer.bytes[0]);
      answer.release();
    }
    return this.#count;
  }

  close(): void {
    this.#messages.end();
    this.segment.close();
  }
}

/** The answering side of a `Caller`. It starts on the next turn of the event loop. */
export function answerBlocks(name: string, mode: string): void {
  const segment = Segment.open(name);
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  // The name is not needed any more, and would stay if both sides were killed.
  Segment.unlink(name);
  function answerTo(message: Block): Block {
    const answer = segment.alloc(1);
    answer.bytes[0] = message.bytes[message.size - 1];
    message.release();
    return answer;
  }
  function blocking(): void {
    for (let message; (message = messages.receiveSync()) !== null;) answers.sendSync(answerTo(message));
  }
  async function awaiting(): Promise<void> {
    for (let message; (message = await messages.receive()) !== null;) await answers.send(answerTo(message));
  }
  setTimeout(mode === "await" ? awaiting : blocking);
}

export const ECHO_SIZE = 64;

/** The work of bench/native/transport.c: writes all of a message, with its number in the last byte, and sends it. */
export function sendNumbered(channel: Channel, bytes: Uint8Array, number: number): void {
  bytes[ECHO_SIZE - 1] = number;
  channel.sendSync(bytes);
}

/** The other half of that work. Returns false at the end of the channel. */
export function receiveNumbered(channel: Channel, number: number): boolean {
  const message = channel.receiveSync();
  if (message === null) return false;
  const { bytes } = message;
  checkAnswer(number, bytes.length === ECHO_SIZE && bytes[0] === 1 ? bytes[ECHO_SIZE - 1] : -1);
  message.release();
  return true;
}

/** Answers each numbered message with another. */
export function echoBlocks(name: string): void {
  const segment = Segment.open(name);
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  Segment.unlink(name);
  const bytes = new Uint8Array(ECHO_SIZE).fill(1);
  setTimeout(() => {
    for (let number = 1; receiveNumbered(messages, number); number++) sendNumbered(answers, bytes, number);
  });
}

export function answerSocket(path: string, size: string): void {
  const answer = new Uint8Array(1);
  const total = Number(size);
  let received = 0;
  serve(path, (bytes) => {
    received = (received + bytes.length) % total;
    answer[0] = bytes[bytes.length - 1];
    return received === 0 ? answer : undefined;
  });
}

/** One way to another process. */
export interface Route {
  name: string;
  child: Child;
  call(trips: number): number | Promise<number>;
}

/** A process that answers through channels, and one that answers through a socket. */
export async function openLink(mode: Mode, size: number): Promise<{
  caller: Caller;
  routes: [channel: Route, socket: Route];
  close(): Promise<void>;
}> {
  const caller = new Caller();
  const [child, [socket, socketChild]] = await Promise.all([
    startChild("answerBlocks", caller.segment.name, mode),
    connectTo((path) => startChild("answerSocket", path, size)),
  ]);
  const message = new Uint8Array(size).fill(1);
  let count = 0;
  return {
    caller,
    routes: [{ name: "Channel", child, call: (trips) => caller[mode](size, trips) }, {
      name: "Unix socket",
      child: socketChild,
      async call(trips) {
        for (let trip = 0; trip < trips; trip++) {
          message[size - 1] = ++count;
          checkAnswer(count, (await socket.send(message))[0]);
        }
        return count;
      },
    }],
    async close() {
      socket.close();
      caller.close();
      await Promise.all([child.end(), socketChild.end()]);
    },
  };
}

/** A request is the index of a route and a number of trips. */
export async function callOnRequest(mode: string, size: string): Promise<void> {
  const { routes } = await openLink(mode as Mode, Number(size));
  onRequest((request) => {
    const [route, trips] = request.split(" ").map(Number);
    return routes[route].call(trips);
  });
}
