// One call that sends a BytesView as one message.

import { checkInteger } from "../arguments.ts";
import { type BytesView, views } from "../bytes/view.ts";
import { native } from "../ffi/native.ts";
import { PART_COUNT_MAX } from "../ffi/symbols.ts";
import { Block, blocks } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";
import type { NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { type Destination, outcomeOfSend } from "./sending.ts";
import { ViewParts } from "./view_parts.ts";

/** The constructor does all the work that need not be repeated for each attempt. */
export class ViewSend implements Call<void> {
  readonly condition: Condition;
  readonly #to: Destination;
  readonly #view: BytesView;
  readonly #parts: ViewParts;
  /** A Block if the message has one part. Otherwise a table with the handle, start and length of each part. */
  #message: Block | Float64Array | null = null;

  constructor(segment: Segment, to: Destination, view: BytesView) {
    const { action } = this.condition = to.condition;
    this.#to = to;
    this.#view = view;
    views.check(view, action);
    const parts = this.#parts = new ViewParts(to.attachment, action);
    try {
      const count = checkInteger("The number of parts in a message", parts.divide(view), 0, PART_COUNT_MAX);
      parts.copyIn(segment);
      if (count > 1) {
        this.#message = new Float64Array(parts.appendTo([]));
      } else {
        this.#message = count === 0 ? segment.provide(0) : parts.first();
        to.attachment.leaks?.excuse(this.#message);
      }
    } catch (error) {
      this.finish();
      throw error;
    }
  }

  /** The view is released if it was sent. */
  attempt(): void | NotYet {
    const { attachment, ring, condition: { action } } = this.#to;
    // Its owner may have released it while the send waited.
    views.check(this.#view, action);
    const message = this.#message!;
    const status = message instanceof Block
      ? blocks.send(message, ring, action)
      : native.shm_channel_send_parts(attachment.id, ring, message, message.length / 3);
    if (status !== 0) return outcomeOfSend(status, action);
    this.#parts.markSent();
    this.#view.release();
    this.finish();
  }

  finish(): void {
    if (this.#message instanceof Block) this.#message.release();
    this.#parts.release();
  }
}
