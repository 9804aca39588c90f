// Churn and a pool through the C API, beside other native allocators. The loops are in bench/native.

import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync } from "node:fs";
import { buildCargoProject, cargoAbsence } from "../support/cargo.ts";
import { type Goal, inTurns, IS_QUICK, type Measurement } from "../support/comparison.ts";
import { projectPath } from "../support/runtimes.ts";
import type { Suite } from "../support/suites.ts";

const ROUND_TIME = IS_QUICK ? 20 : 150;
const OUT = projectPath("bench/out");

function zig(...args: string[]): void {
  // Zig's own C++ library compiles with megabytes of warnings.
  const { status, stderr } = spawnSync(projectPath("node_modules/.bin/zig"), args, {
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  if (status !== 0) throw new Error(`Cannot compile the native benchmark:\n${stderr}`);
}

type Program = "churn" | "pool";

function compile(program: Program, allocator: string, ...flags: string[]): void {
  const source = projectPath(`bench/native/${program}.c`);
  zig(
    "cc",
    "-O3",
    `-DWITH_${allocator.toUpperCase()}`,
    source,
    "-o",
    `${OUT}/${program}-${allocator}`,
    ...flags,
    "-lm",
  );
}

function linking(folder: string, library: string): string[] {
  return [`-L${folder}`, `-Wl,-rpath,${folder}`, `-l${library}`];
}

function debianAbsence(peer: string, header: string, debianPackage: string): string | undefined {
  const isThere = ["/usr/include", "/usr/local/include"].some((folder) => existsSync(`${folder}/${header}`));
  return isThere ? undefined : `${peer}: apt-get install ${debianPackage}`;
}

interface Allocator {
  name: string;
  /** What to say if it is not installed. */
  absence(name: string): string | undefined;
  build(): void;
}

const ALLOCATORS = {
  shmpool: {
    name: "shmpool",
    absence: () => undefined,
    build() {
      const flags = [`-I${projectPath("include")}`, ...linking(projectPath("zig/zig-out/lib"), "shmpool")];
      for (const program of ["churn", "pool"] as const) compile(program, "shmpool", ...flags);
    },
  },
  mimalloc: {
    name: "mimalloc",
    absence: (name) => debianAbsence(name, "mimalloc.h", "libmimalloc-dev"),
    build: () => compile("churn", "mimalloc", "-lmimalloc"),
  },
  boost: {
    name: "Boost.Interprocess",
    absence: (name) => debianAbsence(name, "boost/interprocess/managed_shared_memory.hpp", "libboost-dev"),
    build() {
      const source = projectPath("bench/native/boost.cpp");
      zig("c++", "-O3", "-DNDEBUG", "-w", "-shared", "-fPIC", source, "-o", `${OUT}/libboost_heap.so`);
      compile("churn", "boost", ...linking(OUT, "boost_heap"));
    },
  },
  matrix: {
    name: "atomic-matrix",
    absence: cargoAbsence,
    build: () => compile("churn", "matrix", ...linking(buildCargoProject("allocators"), "atomic_matrix_heap")),
  },
  zeropool: {
    name: "zeropool",
    absence: cargoAbsence,
    build: () => copyFileSync(`${buildCargoProject("allocators")}/pool-zeropool`, `${OUT}/pool-zeropool`),
  },
  inlined: {
    name: "zeropool, with LTO",
    absence: cargoAbsence,
    build: () => copyFileSync(`${buildCargoProject("allocators", "lto")}/pool-zeropool`, `${OUT}/pool-inlined`),
  },
} satisfies Record<string, Allocator>;

interface Entrant extends Goal {
  allocator: keyof typeof ALLOCATORS;
  /** Where they differ from the allocator's and the row's. */
  name?: string;
  work?: string;
}

const ROWS: [title: string, work: string, peers: Entrant[], program?: Program][] = [
  ["Native churn, one process", "one", [
    { allocator: "mimalloc", limit: 1.25 },
    { allocator: "boost", target: 25 },
  ]],
  // With more blocks atomic-matrix 0.4.1 can give one out twice; docs/benchmarks.md has the steps.
  ["Native churn, one live block of 256 B", "single", [{ allocator: "matrix", target: 7 }, { allocator: "mimalloc" }]],
  ["Native churn, writing each block's first byte", "touch", [{ allocator: "mimalloc" }]],
  ["Native churn, two processes on one segment", "two", [
    { allocator: "shmpool", name: "one process", work: "one", target: 1.8 },
    { allocator: "boost", target: 100 },
    { allocator: "mimalloc", name: "mimalloc, two threads" },
  ]],
  ["Native churn, 1,000,000 live blocks", "million", [{ allocator: "mimalloc", limit: 2 }]],
  ["Native churn, 16 B to 1 MiB", "wide", [{ allocator: "mimalloc", limit: 2 }]],
  ["Allocate in one process and free in another", "cross", [
    { allocator: "mimalloc", name: "mimalloc, two threads", limit: 2 },
    { allocator: "boost" },
  ]],
  ["Native pool: acquire 64 KiB, write a byte, release", `${64 << 10}`, [
    { allocator: "zeropool", target: 1 },
    { allocator: "inlined" },
  ], "pool"],
];

function absence(allocator: Allocator): string | undefined {
  return allocator.absence(allocator.name);
}

function time(program: Program, allocator: string, work: string): number {
  return Number(execFileSync(`${OUT}/${program}-${allocator}`, [work, `${ROUND_TIME}`], { encoding: "utf8" }));
}

async function* native(): AsyncGenerator<Measurement> {
  mkdirSync(OUT, { recursive: true });
  console.log("Compiling. The first time, Zig also builds its C++ library, which takes a minute or two.");
  for (const allocator of Object.values(ALLOCATORS)) if (absence(allocator) === undefined) allocator.build();
  for (const [title, work, peers, program = "churn"] of ROWS) {
    const absences = peers.map(({ allocator }) => absence(ALLOCATORS[allocator]));
    const entrants: Entrant[] = [
      { allocator: "shmpool" },
      ...peers.filter((_, index) => absences[index] === undefined),
    ];
    const times = await inTurns(entrants, (entrant) => time(program, entrant.allocator, entrant.work ?? work));
    yield {
      title,
      unit: "ns",
      series: entrants.map(({ allocator, name = ALLOCATORS[allocator].name, target, limit }, index) => (
        { name, target, limit, values: times[index] }
      )),
      missing: absences.filter(Boolean).join("; ") || undefined,
    };
  }
}

export const figures: Suite["figures"] = [native];
