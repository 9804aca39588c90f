// What `init` or a migration has written so far. Assignments update it, and opening/migration.ts reads it.

import type { CountedCopies } from "./builder.ts";

export type Range = readonly [at: number, size: number];

/** A part of the new root that held data in the old one. */
export interface CarriedPart {
  readonly path: string;
  /** The part's own bytes, and the pointers that lead to them. A write to any of them counts as carrying it over. */
  readonly ranges: readonly Range[];
}

/** The state of a scope while `init` or a migration step runs. */
export class Setup {
  readonly isMigration: boolean;
  /** Whether this is a migration step with no `run`. */
  readonly isAutomatic: boolean;
  /** The counted values built so far, so that what was shared stays shared from one assignment to the next. */
  readonly counted: CountedCopies = new Map();
  hasWritten = false;
  /** The parts that nothing has been written to so far. */
  untouched: CarriedPart[] = [];

  constructor(isMigration: boolean, isAutomatic: boolean) {
    this.isMigration = isMigration;
    this.isAutomatic = isAutomatic;
  }

  noteWrite(at: number, size: number): void {
    this.hasWritten = true;
    const isTouched = ({ ranges }: CarriedPart): boolean =>
      ranges.some(([start, length]) => at < start + length && start < at + size);
    if (this.untouched.some(isTouched)) this.untouched = this.untouched.filter((part) => !isTouched(part));
  }
}
