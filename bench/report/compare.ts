// Two files of results side by side, to see what a change did.

import { type Measurement, median } from "../support/comparison.ts";
import type { Row } from "../support/suites.ts";
import { ratioOf, showFactor, showValue } from "./ratios.ts";
import { nameOf, type Results } from "./results.ts";

interface Range {
  low: number;
  high: number;
}

const LEGEND = "Each line is before -> after. A * marks a change beyond the spread: the rounds' ranges do not overlap.";

const rangeOf = (values: number[]): Range => ({ low: Math.min(...values), high: Math.max(...values) });

/** A single round has no spread to go by. */
function mark(before: Range, after: Range): string {
  const hasSpread = before.low < before.high && after.low < after.high;
  return hasSpread && (before.high < after.low || after.high < before.low) ? " *" : "";
}

function measurementLines(before: Measurement, after: Measurement): string[] {
  const [[old, ...oldPeers], [ours, ...peers], { unit }] = [before.series, after.series, after];
  const [from, to] = [median(old.values), median(ours.values)];
  const change = (from === to ? 0 : to / from - 1).toLocaleString("en", { style: "percent", signDisplay: "always" });
  const spread = mark(rangeOf(old.values), rangeOf(ours.values));
  return [
    `${after.title}: ${showValue(old, unit)} -> ${showValue(ours, unit)} (${change})${spread}`,
    ...peers.flatMap((peer) => {
      const oldPeer = oldPeers.find(({ name }) => name === peer.name);
      if (oldPeer === undefined) return [];
      const [was, is] = [ratioOf(old, oldPeer), ratioOf(ours, peer)];
      return [`  beside ${peer.name}: ${showFactor(was, unit)} -> ${showFactor(is, unit)}${mark(was, is)}`];
    }),
  ];
}

function rowLines(name: string, before: Row | undefined, after: Row | undefined): string[] {
  if (before === undefined || after === undefined) return [`${name}: only ${before ? "before" : "after"}`];
  if ("series" in before && "series" in after) return measurementLines(before, after);
  const [was, is] = [before, after].map((row) => "series" in row ? showValue(row.series[0], row.unit) : row.value);
  return [`${name}: ${was} -> ${is}`];
}

/** The rows of each run by name, under the run's heading. */
function rowsByRun({ runs }: Results): Map<string, Map<string, Row>> {
  return new Map(
    runs.map(({ suite, runtime, rows }) => [`${suite}, ${runtime}`, new Map(rows.map((row) => [nameOf(row), row]))]),
  );
}

function keysOf(...maps: Map<string, unknown>[]): string[] {
  return [...new Set(maps.flatMap((map) => [...map.keys()]))];
}

export function comparisonOf(before: Results, after: Results): string[] {
  const [oldRuns, newRuns] = [rowsByRun(before), rowsByRun(after)];
  return [
    LEGEND,
    ...before.hardware === after.hardware ? [] : ["The hardware differs, so compare only the ratios."],
    ...keysOf(oldRuns, newRuns).flatMap((heading) => {
      const [was, is] = [oldRuns.get(heading), newRuns.get(heading)];
      if (was === undefined || is === undefined) return [`${heading}: only ${was ? "before" : "after"}`];
      const lines = keysOf(was, is).flatMap((name) => rowLines(name, was.get(name), is.get(name)));
      return [heading, ...lines.map((line) => `  ${line}`)];
    }),
  ];
}
