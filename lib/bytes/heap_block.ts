import { closed } from "../errors.ts";

/**
 * A block on the JavaScript heap. Detaching an array there takes its memory away, so users never see
 * the block's own: they get slices of a mirror, which is made again if they detach it.
 */
export class HeapBlock {
  readonly bytes: Uint8Array;
  readonly #onRelease: (() => void) | undefined;
  #mirror: Uint8Array | null = null;
  /** Blocks fill from the front, and this many bytes are the same in the mirror. */
  #mirrored = 0;
  /** The mirror in which unfilled bytes were last handed out. */
  #lent: Uint8Array | null = null;
  /** What a new mirror is filled with. */
  #background = 0;

  constructor(size: number, onRelease?: () => void) {
    this.bytes = new Uint8Array(size);
    this.#onRelease = onRelease;
  }

  #intactMirror(): Uint8Array {
    if (this.#mirror !== null && this.#mirror.length !== 0) return this.#mirror;
    this.#mirrored = 0;
    const mirror = this.#mirror = new Uint8Array(this.bytes.length);
    return this.#background === 0 ? mirror : mirror.fill(this.#background);
  }

  filledSlice(start: number, end: number): Uint8Array {
    const mirror = this.#intactMirror();
    if (end > this.#mirrored) {
      mirror.set(this.bytes.subarray(this.#mirrored, end), this.#mirrored);
      this.#mirrored = end;
    }
    return mirror.subarray(start, end);
  }

  unfilledSlice(start: number, end: number): Uint8Array {
    return (this.#lent = this.#intactMirror()).subarray(start, end);
  }

  /** Takes in what was written to an unfilled slice. */
  acceptFill(start: number, end: number): void {
    if (this.#lent === null) return;
    if (this.#lent.length === 0) {
      throw closed("advance", "the unfilled slice was detached and took its bytes along. Append them with putBytes()");
    }
    this.bytes.set(this.#lent.subarray(start, end), start);
    if (this.#mirrored === start) this.#mirrored = end;
  }

  /** The block is about to be filled again from its start. */
  rewind(): void {
    this.#mirrored = 0;
  }

  overwrite(byte: number): void {
    this.bytes.fill(this.#background = byte);
    if (this.#mirror?.length) this.#mirror.fill(byte);
  }

  release(): void {
    this.#onRelease?.();
  }
}
