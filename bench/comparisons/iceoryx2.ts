// Messages of 64 B between two busy processes, beside iceoryx2. The loops are in bench/native.

import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { Channel, Segment } from "shmpool";
import { buildCargoProject, cargoAbsence } from "../support/cargo.ts";
import { startChild } from "../support/child.ts";
import { inTurns, IS_QUICK, type Measurement, median } from "../support/comparison.ts";
import { ECHO_SIZE, receiveNumbered, sendNumbered } from "../support/link.ts";
import { projectPath } from "../support/runtimes.ts";
import type { Suite } from "../support/suites.ts";

const ROUND_TIME = IS_QUICK ? 20 : 150;
const PROGRAM = projectPath("bench/out/transport");
const BATCH = 4096;

/** Gives the nanoseconds for each message of one round. */
type Timer = (work: string, capacity: number) => number;

function compile(): void {
  mkdirSync(projectPath("bench/out"), { recursive: true });
  const library = projectPath("zig/zig-out/lib");
  execFileSync(projectPath("node_modules/.bin/zig"), [
    ...["cc", "-O3", projectPath("bench/native/transport.c"), "-o", PROGRAM, `-I${projectPath("include")}`],
    ...[`-L${library}`, `-Wl,-rpath,${library}`, "-lshmpool"],
  ]);
}

function timeProgram(program: string, work: string, capacity: number, ...rest: string[]): number {
  return Number(execFileSync(program, [work, `${ROUND_TIME}`, `${capacity}`, ...rest], { encoding: "utf8" }));
}

const timeC: Timer = (work, capacity) => timeProgram(PROGRAM, work, capacity);

function iceoryx2Timer(): Timer {
  const program = `${buildCargoProject("iceoryx2")}/shmpool-bench-iceoryx2`;
  const prefix = `iox2_shmpool_bench_${process.pid}_`;
  return (work, capacity) => {
    const folder = mkdtempSync(`${tmpdir()}/shmpool-bench-`);
    try {
      return timeProgram(program, work, capacity, folder, prefix);
    } finally {
      rmSync(folder, { recursive: true });
      for (const file of readdirSync("/dev/shm")) if (file.startsWith(prefix)) rmSync(`/dev/shm/${file}`);
    }
  };
}

/** The round trips of bench/native/transport.c, with both sides in this runtime. */
async function openEcho(): Promise<{ time: Timer; close(): Promise<unknown> }> {
  const segment = Segment.temp();
  const [messages, answers] = [Channel.open(segment, "messages"), Channel.open(segment, "answers")];
  const child = await startChild("echoBlocks", segment.name);
  const bytes = new Uint8Array(ECHO_SIZE).fill(1);
  function batch(): void {
    for (let number = 1; number <= BATCH; number++) {
      sendNumbered(messages, bytes, number);
      if (!receiveNumbered(answers, number)) throw new Error("The answers have ended");
    }
  }
  function timeBatches(milliseconds: number): number {
    const start = performance.now();
    let count = 0;
    for (; performance.now() - start < milliseconds; count += BATCH) batch();
    return (performance.now() - start) * 1e6 / count;
  }
  timeBatches(ROUND_TIME);
  return {
    time: () => (timeBatches(ROUND_TIME / 3), timeBatches(ROUND_TIME)),
    close() {
      messages.end();
      segment.close();
      return child.end();
    },
  };
}

async function* iceoryx2(): AsyncGenerator<Measurement> {
  console.log("Compiling. The first time, iceoryx2 takes a few minutes.");
  compile();
  const missing = cargoAbsence("iceoryx2");
  const timePeer = missing === undefined ? iceoryx2Timer() : null;

  /** Each contender is tried with each capacity, and is reported with its fastest. */
  async function row(title: string, work: string, time: Timer, capacities: number[], target?: number) {
    const contenders = [{ name: "shmpool", time }, ...timePeer ? [{ name: "iceoryx2", time: timePeer, target }] : []];
    const entrants = contenders.flatMap(({ time }) => capacities.map((capacity) => () => time(work, capacity)));
    const times = await inTurns(entrants, (entrant) => entrant());
    const series = contenders.map(({ name, target }) => {
      const [values] = times.splice(0, capacities.length).sort((left, right) => median(left) - median(right));
      return { name, target, values };
    });
    return { title, unit: "ns", series, missing } satisfies Measurement;
  }

  yield await row("Round trip from C, both busy, 64 B", "round_trip", timeC, [2, 1024], 2);
  const echo = await openEcho();
  try {
    yield await row("Round trip from JavaScript, both busy, 64 B", "round_trip", echo.time, [2, 1024], 1.3);
  } finally {
    await echo.close();
  }
  yield await row("One-way stream of 64 B messages from C", "stream", timeC, [1024, BATCH], 4);
  yield await row("A call of 64 B from C, one at a time", "call", timeC, [1024]);
}

export const figures: Suite["figures"] = [iceoryx2];
