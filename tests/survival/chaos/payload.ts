// Payloads that vouch for themselves. Each word depends on the block's handle, so a block that
// overlaps another, or is reused while someone holds it, shows even though both writers are honest.

import { mix } from "../random.ts";

/** Room for the message's number, its sender and one word of checksum. */
export const SIZE_MIN = 16;
const HEADER_WORDS = 2;

/** A few words a block and one a page: more would keep the peers in JavaScript, where a kill proves little. */
function strideOf(words) {
  return Math.min(1 + (words.length >> 3), 1024);
}

function keyOf(words, handle) {
  return mix(handle >>> 0) ^ mix(handle / 2 ** 32 + words.length) ^ mix(words[0] * 8 + words[1]);
}

export function write(words, handle, id, sender) {
  words[0] = id;
  words[1] = sender;
  const key = keyOf(words, handle);
  for (let index = words.length - 1, stride = strideOf(words); index >= HEADER_WORDS; index -= stride) {
    words[index] = key + index;
  }
}

export function isIntact(words, handle) {
  const key = keyOf(words, handle);
  for (let index = words.length - 1, stride = strideOf(words); index >= HEADER_WORDS; index -= stride) {
    if (words[index] !== ((key + index) | 0)) return false;
  }
  return words.length > HEADER_WORDS;
}
