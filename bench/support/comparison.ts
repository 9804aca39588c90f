// The shape of a benchmark, shared by the two runners.

export interface Contender {
  name: string;
  /** Does `Comparison.batch` operations, and returns something made from their results. */
  run(): number | Promise<number>;
  /** How many times faster than this peer the first contender should be. */
  target?: number;
}

/** The first contender is shmpool. */
export interface Comparison {
  title: string;
  batch: number;
  contenders: Contender[];
  close(): void | Promise<void>;
}

export const IS_BUN: boolean = "Bun" in globalThis;
