// What the values of a measurement come to, and the words for it.

import { type Goal, type Measurement, median, type Series } from "../support/comparison.ts";

export interface Ratio {
  /** The peer's value over shmpool's, as the median of the rounds: above 1, shmpool is ahead. */
  middle: number;
  low: number;
  high: number;
  /** Present if there is a goal. */
  met?: boolean;
}

export function ratioOf(ours: Series, theirs: Series): Ratio {
  const ratios = theirs.values.map((value, round) => value === ours.values[round] ? 1 : value / ours.values[round]);
  const middle = median(ratios);
  const needed = neededRatio(theirs);
  const met = needed === undefined ? undefined : middle >= needed;
  return { middle, low: Math.min(...ratios), high: Math.max(...ratios), met };
}

function neededRatio({ target, limit }: Goal): number | undefined {
  return limit === undefined ? target : 1 / limit;
}

export function showNumber(value: number): string {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

export function showValue({ values }: Series, unit: Measurement["unit"]): string {
  const value = median(values);
  if (unit !== "ns") return `${showNumber(value)} ${unit}`;
  const power = Math.max(0, Math.min(3, Math.floor(Math.log10(Number(value.toPrecision(3))) / 3)));
  return `${showNumber(value / 1000 ** power)} ${["ns", "µs", "ms", "s"][power]}`;
}

/** From shmpool's side, and as a factor of at least 1 whether it wins or loses. */
export function showFactor({ middle }: Ratio, unit: Measurement["unit"]): string {
  const wins = middle >= 1;
  const factor = wins ? middle : 1 / middle;
  const word = !wins ? (unit === "ns" ? "slower" : "more") : { ns: "faster", MiB: "less", pauses: "fewer" }[unit];
  if (factor === Infinity) return wins ? "at zero" : "above zero";
  return `${showNumber(factor)}x ${word}`;
}

/** The factor, with the range of the rounds. */
export function showRatio(ratio: Ratio, unit: Measurement["unit"]): string {
  const { middle, low, high } = ratio;
  if (low === high || middle === 0 || middle === Infinity) return showFactor(ratio, unit);
  const range = middle >= 1 ? [low, high] : [1 / high, 1 / low];
  return `${showFactor(ratio, unit)} (${range.map(showNumber).join(" to ")})`;
}

export function showGoal({ target, limit }: Goal): string {
  if (limit !== undefined) return `at most ${limit}x the time`;
  return target === undefined ? "" : target === 1 ? "no slower" : `at least ${target}x faster`;
}

export function showVerdict(met: boolean): string {
  return met ? "met" : "MISSED";
}

export function withWay(text: string, { way }: { way?: string }): string {
  return way === undefined ? text : `${text} (${way})`;
}
