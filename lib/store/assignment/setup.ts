// What `init` or a migration has written so far. Assignments update it, and opening/migration.ts reads it.

import type { CountedCopies } from "./builder.ts";

export type Range = readonly [at: number, size: number];

/** A part of the new root that held data in the old one. */
export interface Expected {
  readonly path: string;
  /** Its own bytes, and the pointers that lead to them. A write to any of them counts. */
  readonly ranges: readonly Range[];
}

/** What a scope knows while `init` or a step runs. */
export class Setup {
  readonly isMigration: boolean;
  /** A step with no `run`. */
  readonly isAutomatic: boolean;
  /** So that what was shared stays so from one assignment to the next. */
  readonly counted: CountedCopies = new Map();
  hasWritten = false;
  /** The parts that nothing has been written to so far. */
  untouched: Expected[] = [];

  constructor(isMigration: boolean, isAutomatic: boolean) {
    this.isMigration = isMigration;
    this.isAutomatic = isAutomatic;
  }

  noteWrite(at: number, size: number): void {
    this.hasWritten = true;
    const isTouched = ({ ranges }: Expected): boolean =>
      ranges.some(([start, length]) => at < start + length && start < at + size);
    if (this.untouched.some(isTouched)) this.untouched = this.untouched.filter((part) => !isTouched(part));
  }
}
