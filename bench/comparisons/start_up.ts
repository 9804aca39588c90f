// A process that imports the module, loads the library and opens a segment, beside one that does nothing.

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { pathToFileURL } from "node:url";
import { atMost, type Figure, inTurns, IS_BUN, IS_QUICK, median, percentile } from "../support/comparison.ts";
import { projectPath, usePackage } from "../support/runtimes.ts";
import type { Suite } from "../support/suites.ts";

const LIMIT = 8;

function opening(module: string): string {
  return `import { Segment } from ${JSON.stringify(pathToFileURL(projectPath(module)))};\nSegment.temp().close();\n`;
}

async function* startUp(): AsyncGenerator<Figure> {
  usePackage();
  // Away from the project, so that its configuration is not read.
  const folder = mkdtempSync(`${tmpdir()}/shmpool-bench-`);
  try {
    const scripts = ["", opening("dist/mod.js"), opening("mod.ts")].map((source, index) => {
      writeFileSync(`${folder}/${index}.mjs`, source);
      return `${index}.mjs`;
    });
    const time = (script: string): number => {
      const start = performance.now();
      execFileSync(process.execPath, [...IS_BUN ? [] : ["run", "--allow-ffi"], script], { cwd: folder });
      return performance.now() - start;
    };
    // Fills the runtime's caches of compiled code.
    await inTurns(scripts, time, 2);
    const [empty, bundled, sources] = await inTurns(scripts, time, IS_QUICK ? 3 : 25);
    const over = (name: string, times: number[]): Figure => {
      const extras = times.map((time, round) => time - empty[round]);
      const [low, high] = [0.25, 0.75].map((share) => percentile(extras, share).toFixed(1));
      const figure = atMost(`Import, load and open, ${name}`, median(extras), LIMIT, "ms");
      const value = `${figure.value} (quartiles ${low} and ${high}) over an empty script's ${
        median(empty).toFixed(1)
      } ms`;
      return { ...figure, value };
    };
    yield over("the package", bundled);
    yield { ...over("a checkout's mod.ts", sources), verdict: undefined };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export const figures: Suite["figures"] = [startUp];
