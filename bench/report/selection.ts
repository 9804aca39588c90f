// Which rows docs/benchmarks.md shows: those that decide a choice, whichever way they turn out.

import type { Row } from "../support/suites.ts";
import { nameOf, type Run } from "./results.ts";

/** The rows whose name matches, beside the peers whose name does. Without `peers`, beside all. */
type Rule = [name: RegExp, peers?: RegExp];

/** By suite. One that is not listed has all its rows shown. */
export const SHOWN: Record<string, Rule[]> = {
  native: [[/one process$|one live block|pool/], [/two processes/, /Boost|mimalloc/], [/free in another/, /mimalloc/]],
  churn: [[/./, /mimalloc|thi\.ng/]],
  buffers: [[/^Pool: acquire 64 KiB/, /Uint8Array|Buffer/], [/500 MB/]],
  small_blocks: [[/^Allocate 64 B/], [/^Replace/], [/by using/]],
  server: [[/a request/], [/pauses together/], [/memory/]],
  round_trip: [[/^Round trip by receiveSync.* (64 B|1 MiB)$/, /socket/], [/^Round trip by await.* 64 B$/]],
  round_trip_asleep: [[/(64 B|1 MiB), p50$/], [/64 B, p99$/]],
  crowd: [[/by await/]],
  workers: [[/1 MiB/, /transferred/]],
  stream: [[/./]],
  jobs: [[/(hash it|1080p)$/, /socket/]],
  cache: [
    [/(get|set), one process/, /getBinary$|Redis|put/],
    [/getInto, one process/],
    [/getInto on 10,000/, /a cache/],
    [/^Hit rate, Zipf 1 .* 10,000/],
  ],
  calls: [[/(time|once)$/, /IPC|piscina|tinypool/], [/Block|asleep|idle|SIGKILL/], [/p50|p99/, /piscina/]],
  encoding: [],
  store_collections: [[/puts/, /lmdb/], [/in one read/, /lmdb/], [/tree/]],
  store_scale: [[/random places/]],
  bytes: [[/frame and parse/]],
  layouts: [[/three fields$/]],
  tokens: [[/growing/]],
  objects: [[/await an object/]],
  start_up: [[/the package/]],
  survival: [[/^CPU/], [/1,000,000 blocks, 64 GiB/], [/SIGKILL/], [/empty segment/], [/543 B/]],
};

function shownPart(row: Row, rules: Rule[]): Row[] {
  const rule = rules.find(([name]) => name.test(nameOf(row)));
  if (rule === undefined) return [];
  if (!("series" in row)) return [row];
  const [, peers = /./] = rule;
  return [{ ...row, series: row.series.filter(({ name }, index) => index === 0 || peers.test(name)) }];
}

/** The run with only what the page shows of it. */
export function selectRows(run: Run): Run {
  return { ...run, rows: run.rows.flatMap((row) => shownPart(row, SHOWN[run.suite] ?? [[/./]])) };
}
