// The cost of a commit and of opening, in a store of 10 MB and in one of 1 GB.

import { closeSync, openSync, readSync } from "node:fs";
import { Store, t } from "shmpool";
import { atMost, type Figure, median } from "../support/comparison.ts";
import { scratchFolder } from "../support/store_peers.ts";
import type { Suite } from "../support/suites.ts";

const CHUNK_LENGTH = 125_000;
const ROUNDS = 5;
const Chunks = t.vec(t.box(t.struct({ values: t.array(t.f64, CHUNK_LENGTH) })));

/** Of `megabytes` chunks, none of them zeros. */
function build(path: string, megabytes: number): void {
  using store = Store.open(path, Chunks, { durable: false });
  const values = new Float64Array(CHUNK_LENGTH).fill(1);
  for (let count = 0; count < megabytes; count++) store.transaction((chunks) => chunks.push({ values }));
}

/** Returns a function that commits one number, at the next of `places` random places or else at a new one. */
function committer(store: Store<typeof Chunks>, places?: number): () => void {
  const total = store.read((chunks) => chunks.length) * CHUNK_LENGTH;
  const draw = (): number => Math.floor(Math.random() * total);
  const spots = places === undefined ? null : Array.from({ length: places }, draw);
  // A commit that changes nothing writes nothing, so each value is new.
  let value = Math.random();
  let step = 0;
  return () => {
    const spot = spots === null ? draw() : spots[step++ % spots.length];
    const index = spot % CHUNK_LENGTH;
    store.transaction((chunks) =>
      void chunks.at(Math.floor(spot / CHUNK_LENGTH))!.values.fill(++value, index, index + 1)
    );
  };
}

/** The number of the last commit that a checkpoint has finished. docs/internals/store-format.md has the offset. */
function checkpointed(path: string): bigint {
  const sequence = new BigUint64Array(1);
  const file = openSync(path, "r");
  readSync(file, sequence, 0, 8, 512);
  closeSync(file);
  return sequence[0];
}

/** Commits `countMin` times, and on to the end of the next checkpoint, so that none is left unpaid. Returns the count. */
function commitThroughCheckpoint(path: string, commit: () => void, countMin: number): number {
  let count = 0;
  for (; count < countMin; count++) commit();
  for (const before = checkpointed(path); checkpointed(path) === before; count += 500) {
    for (let step = 0; step < 500; step++) commit();
  }
  return count;
}

/** Microseconds for each of the operations that `work` counts. */
function timeEach(work: () => number): number {
  const start = performance.now();
  const count = work();
  return (performance.now() - start) * 1000 / count;
}

/** Closing counts too, because it runs the last checkpoint. */
function commitsAndClose(path: string, durable: boolean, count: number, places?: number): number {
  const store = Store.open(path, Chunks, { durable });
  const commit = committer(store, places);
  return timeEach(() => {
    for (let step = 0; step < count; step++) commit();
    store.close();
    return count;
  });
}

function opening(path: string): number {
  return timeEach(() => {
    for (let count = 0; count < 20; count++) Store.open(path, Chunks).close();
    return 20;
  });
}

/** `measure` gets 0 for the small store and 1 for the large one. */
function compare(name: string, measure: (index: number) => number, limit?: number): Figure {
  const rounds = Array.from({ length: ROUNDS }, () => [0, 1].map(measure));
  const [small, large] = [0, 1].map((index) => median(rounds.map((round) => round[index])).toPrecision(3));
  const ratios = rounds.map(([small, large]) => large / small);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const title = `Store, ${name}: ${small} µs at 10 MB and ${large} µs at 1 GB (${spread})`;
  const figure = atMost(title, median(ratios), limit ?? Infinity, "times");
  return limit === undefined ? { ...figure, verdict: undefined } : figure;
}

const milliseconds = (name: string, value: number): Figure => ({ name, value: `${value.toFixed(0)} ms` });

/** Writers that stay open and busy, and what the large store's extended log costs. */
function* steadyState(paths: string[]): Iterable<Figure> {
  using small = Store.open(paths[0], Chunks, { durable: false });
  using large = Store.open(paths[1], Chunks, { durable: false });
  const commits = [committer(small), committer(large)];
  const round = (index: number, countMin: number): number =>
    timeEach(() => commitThroughCheckpoint(paths[index], commits[index], countMin));
  for (const index of [0, 1]) round(index, 200_000);
  yield compare("non-durable commit at random places", (index) => round(index, 200_000), 5);

  let longest = 0;
  const count = commitThroughCheckpoint(paths[1], () => {
    const start = performance.now();
    commits[1]();
    longest = Math.max(longest, performance.now() - start);
  }, 0);
  yield milliseconds("Store of 1 GB, commits at random places, the longest", longest);

  for (let step = 0; step < count * 0.95; step++) commits[1]();
  const start = performance.now();
  using _largeReader = Store.open(paths[1], Chunks, { readOnly: true });
  yield milliseconds("Store of 1 GB, opening it late in a run of commits at random places", performance.now() - start);

  using _smallReader = Store.open(paths[0], Chunks, { readOnly: true });
  for (const index of [0, 1]) round(index, 0);
  yield compare("non-durable commit at random places, with a second Store open", (index) => round(index, 20_000));
}

function* scale(): Iterable<Figure> {
  const folder = scratchFolder();
  try {
    const paths = [10, 1000].map((megabytes) => {
      build(`${folder.path}/${megabytes}`, megabytes);
      return `${folder.path}/${megabytes}`;
    });
    yield* steadyState(paths);
    yield compare(
      "non-durable commit at random places, 50,000 from open to close",
      (index) => commitsAndClose(paths[index], false, 50_000),
    );
    yield compare("durable commit at random places", (index) => commitsAndClose(paths[index], true, 500), 1.5);
    yield compare(
      "non-durable commit at 100 places",
      (index) => commitsAndClose(paths[index], false, 200_000, 100),
      1.5,
    );
    yield compare("open and close", (index) => opening(paths[index]), 1.5);
  } finally {
    folder.remove();
  }
}

export const figures: Suite["figures"] = [scale];
