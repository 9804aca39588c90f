// Keeps docs/benchmarks.json, and draws the charts and the tables of docs/benchmarks.md from it.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { executable, projectPath } from "../support/runtimes.ts";
import { type Row, suiteNames } from "../support/suites.ts";
import { chartOf } from "./chart.ts";
import { summaryOf, tablesOf } from "./markdown.ts";
import { readResults, type Results, type Run, writeResults } from "./results.ts";
import { selectRows } from "./selection.ts";

const DATA = projectPath("docs/benchmarks.json");
const PAGE = projectPath("docs/benchmarks.md");

/** Between the markers stands the summary, or the tables of the suites that the first one names. */
const REGION = /(<!-- results: ([\w ]+) -->)[^]*?(<!-- end -->)/g;

/** Each has the rows of its suites whose title matches, however they turn out. */
const CHARTS: Record<string, { heading: string; suites: string[]; titles: RegExp }> = {
  allocator: { heading: "The allocator", suites: ["native", "churn"], titles: /./ },
  buffers: {
    heading: "Buffers",
    suites: ["buffers", "small_blocks"],
    titles: /^(Pool|Get|Allocate 64 B|Replace|Give)/,
  },
  transport: {
    heading: "Between processes",
    suites: ["round_trip", "round_trip_asleep", "stream", "jobs", "crowd", "workers", "iceoryx2"],
    titles: /^(?!Latency|.*(, p99|KiB$|8 MiB))/,
  },
  structures: {
    heading: "Cache, store, bytes and objects",
    suites: ["cache", "store_commits", "bytes", "objects"],
    titles: /^(Cache: (get|set), one|Store|Bytes: frame and|Object pool: try)/,
  },
};

/** What stays of the documented results once the runs of `replaced` are new. */
export function keptRuns(now: Results, replaced: Pick<Run, "suite" | "runtime">[]): Run[] {
  if (!existsSync(DATA)) return [];
  const before = readResults(DATA);
  const kept = before.runs.filter(({ suite, runtime }) =>
    suiteNames().includes(suite) && !replaced.some((job) => job.suite === suite && job.runtime === runtime)
  );
  // A peer that only one of them has does not matter: it belongs to a suite that is new, or gone.
  const differs = Object.entries(before.versions).some(([name, version]) =>
    (now.versions[name] ?? version) !== version
  );
  if (kept.length > 0 && (differs || JSON.stringify(before.hardware) !== JSON.stringify(now.hardware))) {
    throw new Error("Cannot add to docs/benchmarks.json: it is from other hardware or versions. Run all suites");
  }
  return kept;
}

/** Throws if the results of a suite would have no place on the page. */
export function checkPage(): void {
  const placed = [...readFileSync(PAGE, "utf8").matchAll(REGION)].flatMap(([, , names]) => names.split(" "));
  const absent = suiteNames().filter((suite) => !placed.includes(suite));
  if (absent.length > 0) throw new Error(`No results marker in docs/benchmarks.md names ${absent.join(" or ")}`);
}

export function updateDocs(results: Results): void {
  const runs = [...keptRuns(results, results.runs), ...results.runs]
    .sort((left, right) => left.suite.localeCompare(right.suite) || right.runtime.localeCompare(left.runtime));
  writeResults(DATA, { ...results, runs });
  drawDocs();
}

export function drawDocs(): void {
  const results = readResults(DATA);
  const runsOf = (suites: string[]): Run[] =>
    suites.flatMap((name) => results.runs.filter(({ suite }) => suite === name));
  const charts = projectPath("docs/charts");
  mkdirSync(charts, { recursive: true });
  for (const [name, { heading, suites, titles }] of Object.entries(CHARTS)) {
    const isShown = (row: Row): boolean => "series" in row && titles.test(row.title);
    const runs = runsOf(suites).map((run) => ({ ...run, rows: run.rows.filter(isShown) }));
    writeFileSync(
      `${charts}/${name}.svg`,
      chartOf(runs.some(({ quick }) => quick) ? `${heading} (a quick run)` : heading, runs),
    );
  }
  const page = readFileSync(PAGE, "utf8").replace(
    REGION,
    (_, start, names, end) =>
      `${start}\n\n${
        names === "summary" ? summaryOf(results) : tablesOf(names.split(" "), runsOf(names.split(" ")).map(selectRows))
      }\n\n${end}`,
  );
  writeFileSync(PAGE, page);
  execFileSync(executable("Deno"), ["fmt", "--quiet", DATA, PAGE, charts], { cwd: projectPath("") });
}
