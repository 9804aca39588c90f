// One call that puts a message into the ring of a channel or a topic.

import { type BinaryData, checkData } from "../arguments.ts";
import type { BytesView } from "../bytes/view.ts";
import { closed } from "../errors.ts";
import { failure } from "../ffi/status.ts";
import { Sending, Status } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import { copyIn } from "../segment/segment.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";

export type Message = Block | BytesView | BinaryData | string;

/** Where messages go. */
export interface Destination {
  readonly attachment: Attachment;
  readonly ring: number;
  /** What senders wait for: room in the ring. */
  readonly condition: Condition;
}

/** Sends a Block, or a copy of bytes or text, which it releases if the send fails. */
export class BlockSend implements Call<void> {
  readonly condition: Condition;
  readonly finish: (() => void) | undefined = undefined;
  readonly #to: Destination;
  readonly #block: Block;
  readonly #flags: number;

  /** `flags` is a combination of the bits of `Sending`. */
  constructor(to: Destination, message: Block | BinaryData | string, flags = 0) {
    const { attachment, condition } = to;
    this.condition = condition;
    this.#to = to;
    this.#flags = flags;
    if (message instanceof Block) {
      blocks.check(this.#block = message, attachment, condition.action);
      return;
    }
    const others = this.#isPublishing ? "a Block, a string" : "a Block, a BytesView, a string";
    this.#block = copyIn(attachment, typeof message === "string" ? message : checkData("message", message, others));
    attachment.leaks?.excuse(this.#block);
    this.finish = this.#releaseCopy;
  }

  get #isPublishing(): boolean {
    return (this.#flags & Sending.publish) !== 0;
  }

  #releaseCopy(): void {
    this.#block.release();
  }

  /** A message that drops the oldest never waits, not even behind those that do. */
  mayGoFirst(): boolean {
    return this.condition.first === null || (this.#flags & Sending.drop) !== 0;
  }

  /**
   * Recovery helps only a topic's publisher, whom a dead subscriber can hold up. No dead peer can hold up a channel's
   * sender.
   */
  recover(): boolean {
    return this.#isPublishing && this.#to.attachment.waits.recover();
  }

  attempt(): void | NotYet {
    const { action } = this.condition;
    const status = blocks.send(this.#block, this.#to.ring, action, this.#flags);
    return this.#isPublishing ? outcomeOfNamedSend(status, action) : outcomeOfSend(status, action);
  }
}

/** Turns the status of a native send into the result of an attempt. */
export function outcomeOfSend(status: number, action: string): void | NotYet {
  if (status === Status.WouldBlock) return NOT_YET;
  if (status !== 0) throw failure(status, action);
}

/** As `outcomeOfSend` for a topic or a queue, whose error must not speak of a channel. */
export function outcomeOfNamedSend(status: number, action: string): void | NotYet {
  if (status === Status.Ended) throw closed(action, "it has ended");
  return outcomeOfSend(status, action);
}
