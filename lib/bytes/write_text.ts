// Writing text into a block.

import { encoder, wrongType } from "../arguments.ts";
import { sliceOf } from "./chunk.ts";
import type { QueuedSpan } from "./spans.ts";

/** Up to this length a loop is faster than the call to the encoder. */
const ASCII_LOOP_MAX = 48;

/** Writes the text at the start of the span and returns its bytes, or -1 if it does not fit there. */
export function writeText(span: QueuedSpan | null, text: string): number {
  if (typeof text !== "string") throw wrongType("text", "a string", text);
  if (span === null || text.length > span.end - span.start) return -1;
  const bytes = span.chunk.bytes();
  if (text.length <= ASCII_LOOP_MAX) {
    let index = 0;
    for (let code; index < text.length && (code = text.charCodeAt(index)) < 0x80; index++) {
      bytes[span.start + index] = code;
    }
    if (index === text.length) return index;
  }
  const { read, written } = encoder.encodeInto(text, sliceOf(bytes, span.start, span.end));
  return read === text.length ? written : -1;
}
