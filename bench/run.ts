// Runs the benchmarks, each suite in a process of its own, and prints ratios against their targets.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { escapeUnprintable, quote } from "../lib/errors.ts";
import { comparisonOf } from "./report/compare.ts";
import { checkPage, drawDocs, keptRuns, updateDocs } from "./report/docs.ts";
import { emptyResults, readResults, type Run, writeResults } from "./report/results.ts";
import { verdictsOf } from "./report/terminal.ts";
import {
  executable,
  projectPath,
  type Runtime,
  scriptArguments,
  THIS_RUNTIME,
  usePackage,
} from "./support/runtimes.ts";
import { suiteNames } from "./support/suites.ts";

const USAGE = `Usage: npm run bench -- [WORD...] [OPTION...]
       npm run bench -- --compare BEFORE.json AFTER.json

  WORD             only the suites with a WORD in their name: ${suiteNames().join(" ")}
  --runtime=NAME   deno, bun or both. Default: both under npm, otherwise the one that runs this file
  --quick          one short round: shows that a suite works, and little else
  --json=FILE      where the results go. Default: bench/out/results.json
  --docs           also replace these suites' results in docs/benchmarks.json, and draw the docs from it
  --draw           measure nothing: draw the charts and tables from docs/benchmarks.json
  --compare        measure nothing: print two files of results side by side, row by row`;

const SUITE_TIMEOUT = 300_000;
const RUNTIMES = new Map<string, Runtime[]>([["deno", ["Deno"]], ["bun", ["Bun"]], ["both", ["Deno", "Bun"]]]);

/** A suite that fails still gives the rows that it finished. */
async function runSuite(suite: string, runtime: Run["runtime"], quick: boolean): Promise<[Run, failure?: string]> {
  const host = runtime === "native" ? THIS_RUNTIME : runtime;
  const folder = mkdtempSync(`${tmpdir()}/shmpool-bench-`);
  try {
    const file = `${folder}/rows.json`;
    writeFileSync(file, "[]");
    const script = scriptArguments(host, "bench/suite.ts", "--expose-gc");
    const start = new Date();
    const child = spawn(executable(host), [...script, suite, `--rows=${file}`, ...quick ? ["--quick"] : []], {
      stdio: ["ignore", "inherit", "inherit"],
    });
    const timer = setTimeout(() => child.kill("SIGKILL"), SUITE_TIMEOUT);
    const [status, signal] = await once(child, "exit").finally(() => clearTimeout(timer));
    const seconds = Math.round((Date.now() - start.getTime()) / 1000);
    const rows = JSON.parse(readFileSync(file, "utf8"));
    const run = { suite, runtime, date: start.toISOString().slice(0, 10), quick, seconds, rows };
    return status === 0 ? [run] : [run, `${suite} in ${runtime} ended with ${signal ?? `status ${status}`}`];
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function printList(heading: string, lines: string[]): void {
  if (lines.length > 0) console.log(`\n${heading}\n${lines.map((line) => `  ${line}`).join("\n")}`);
}

function printSummary(runs: Run[], failures: string[]): void {
  const rows = runs.flatMap(({ runtime, rows }) => rows.map((row) => ({ runtime, row })));
  const verdicts = rows.flatMap(({ runtime, row }) => verdictsOf(row).map((verdict) => ({ runtime, ...verdict })));
  const misses = verdicts.filter(({ met }) => !met).map(({ runtime, line }) => `${runtime}: ${line}`);
  const missing = rows.flatMap(({ row }) => "series" in row ? row.missing?.split("; ") ?? [] : []);
  const seconds = runs.reduce((sum, run) => sum + run.seconds, 0);
  console.log(`\n${verdicts.length - misses.length} of ${verdicts.length} targets met, in ${seconds} s.`);
  printList("Not installed, so left out:", [...new Set(missing)]);
  printList("Failed:", failures);
  printList("Missed:", misses);
}

/** Task runners change to the project's folder, and say where the user was. */
function userPath(path: string): string {
  return resolve(process.env.INIT_CWD ?? "", path);
}

function printComparison(files: string[]): void {
  if (files.length !== 2) throw new Error("--compare takes two files of results: before and after");
  const [before, after] = files.map((file) => readResults(userPath(file)));
  console.log(comparisonOf(before, after).map(escapeUnprintable).join("\n"));
}

async function main(): Promise<number> {
  const { values: options, positionals: words } = parseArgs({
    options: {
      runtime: { type: "string", default: THIS_RUNTIME.toLowerCase() },
      quick: { type: "boolean", default: false },
      json: { type: "string", default: projectPath("bench/out/results.json") },
      docs: { type: "boolean" },
      draw: { type: "boolean" },
      compare: { type: "boolean" },
      help: { type: "boolean" },
    },
    allowPositionals: true,
  });
  if (options.help) return console.log(USAGE), 0;
  if (options.compare) return printComparison(words), 0;
  if (options.docs || options.draw) checkPage();
  if (options.draw) return drawDocs(), 0;
  const runtimes = RUNTIMES.get(options.runtime);
  if (runtimes === undefined) throw new Error(`--runtime must be deno, bun or both, not ${quote(options.runtime)}`);
  const jobs = suiteNames(words).flatMap((suite) =>
    (suite === "native" ? ["native" as const] : runtimes).map((runtime) => ({ suite, runtime }))
  );
  const path = userPath(options.json);
  const results = emptyResults();
  // Refuses now what it would refuse after the run.
  if (options.docs) keptRuns(results, jobs);
  writeResults(path, results);
  usePackage();
  console.log(results.hardware);
  const failures: string[] = [];
  const finished: Run[] = [];
  for (const [index, { suite, runtime }] of jobs.entries()) {
    console.log(`\n[${index + 1}/${jobs.length}] ${suite}${runtime === "native" ? "" : `, ${runtime}`}`);
    const [run, failure] = await runSuite(suite, runtime, options.quick);
    results.runs.push(run);
    if (failure === undefined) finished.push(run);
    else failures.push(failure);
    writeResults(path, results);
  }
  console.log(`\nWrote ${quote(path)}`);
  printSummary(results.runs, failures);
  if (options.docs) updateDocs({ ...results, runs: finished });
  return failures.length === 0 ? 0 : 1;
}

try {
  process.exitCode = await main();
} catch (error) {
  console.error(`${escapeUnprintable((error as Error).message)}\nSee npm run bench -- --help`);
  process.exitCode = 2;
}
