import type { Comparison } from "../support/comparison.ts";
import { buffers } from "./buffers.ts";
import { churn } from "./churn.ts";
import { handOff } from "./hand_off.ts";

export const COMPARISONS: (() => Comparison | Promise<Comparison>)[] = [
  churn,
  buffers,
  () => handOff(64, 256),
  () => handOff(1 << 20, 64, 10),
  () => handOff(8 << 20, 16),
];
