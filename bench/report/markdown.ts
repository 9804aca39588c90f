// Results as the tables of docs/benchmarks.md.

import type { Measurement } from "../support/comparison.ts";
import { ratioOf, showFactor, showValue } from "./ratios.ts";
import { nameOf, type Results, type Run } from "./results.ts";

function escape(text: string): string {
  return text.replace(/\s+/g, " ").replace(/[\\`*_[\]<>|&]/g, "\\$&");
}

/** The cells are Markdown already. The formatter would pad them to twice the size. */
function table(heading: string[], rows: string[][]): string[] {
  if (rows.length === 0) return [];
  const lines = [heading, heading.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  return [["<!-- deno-fmt-ignore -->", ...lines].join("\n")];
}

/** The rows of all runs, with those of one title together. */
export function measurementsOf(runs: Run[]): Map<string, { runtime: Run["runtime"]; row: Measurement }[]> {
  const all = runs.flatMap(({ runtime, rows }) => rows.flatMap((row) => "series" in row ? [{ runtime, row }] : []));
  return Map.groupBy(all, ({ row }) => row.title);
}

/** A loss is in bold. */
function ratioCell(row: Measurement | undefined, peerName: string): string {
  const peer = row?.series.slice(1).find(({ name }) => name === peerName);
  if (row === undefined || peer === undefined) return "";
  const ratio = ratioOf(row.series[0], peer);
  return ratio.middle < 1 ? `**${showFactor(ratio, row.unit)}**` : showFactor(ratio, row.unit);
}

function measurementRows(runs: Run[], runtimes: Run["runtime"][]): string[][] {
  return [...measurementsOf(runs)].flatMap(([title, entries]) => {
    const rows = runtimes.map((runtime) => entries.find((entry) => entry.runtime === runtime)?.row);
    const values = rows.map((row) => row === undefined ? "none" : showValue(row.series[0], row.unit)).join(", ");
    const peers = new Set(entries.flatMap(({ row }) => row.series.slice(1).map(({ name }) => name)));
    return [...peers].map((peer, index) => [
      ...index === 0 ? [escape(title), values] : ["", ""],
      escape(peer),
      ...rows.map((row) => ratioCell(row, peer)),
    ]);
  });
}

function figureRows(runs: Run[], runtimes: Run["runtime"][]): string[][] {
  const figures = runs.flatMap(({ runtime, rows }) => rows.flatMap((row) => "series" in row ? [] : [{ runtime, row }]));
  return [...Map.groupBy(figures, ({ row }) => nameOf(row))].map(([name, entries]) => [
    escape(name),
    ...runtimes.map((runtime) => escape(entries.find((entry) => entry.runtime === runtime)?.row.value ?? "")),
  ]);
}

/** One column for each runtime. */
export function tablesOf(suites: string[], runs: Run[]): string {
  const absent = suites.flatMap((suite) =>
    (suite === "native" ? ["native"] : ["Deno", "Bun"])
      .filter((runtime) => !runs.some((run) => run.suite === suite && run.runtime === runtime))
      .map((runtime) => `${suite} (${runtime})`)
  );
  const runtimes = (["native", "Deno", "Bun"] as const).filter((name) => runs.some(({ runtime }) => runtime === name));
  const columns = runtimes.map((runtime) => runtime === "native" ? "From C" : runtime);
  const missing = [...measurementsOf(runs).values()].flat().flatMap(({ row }) => row.missing?.split("; ") ?? []);
  return [
    ...absent.length > 0 ? [`Not measured: ${escape(absent.join(", "))}.`] : [],
    ...runs.some(({ quick }) => quick) ? ["Some of these are from a run with `--quick`, and too short to trust."] : [],
    ...table(["Work", "shmpool", "Beside", ...columns], measurementRows(runs, runtimes)),
    ...table(["What", ...columns], figureRows(runs, runtimes)),
    ...[...new Set(missing)].map((peer) => `Not installed, so left out: ${escape(peer)}.`),
  ].join("\n\n");
}

export function summaryOf({ hardware, versions, runs }: Results): string {
  const dates = [...new Set(runs.map(({ date }) => date))].sort();
  const list = Object.entries(versions).map((entry) => entry.join(" ")).join(", ");
  return escape(`Measured on ${dates.join(" and ")}, on ${hardware}. Versions: ${list}.`);
}
