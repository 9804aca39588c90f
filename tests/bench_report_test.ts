import { fileURLToPath } from "node:url";
import { comparisonOf } from "../bench/report/compare.ts";
import { tablesOf } from "../bench/report/markdown.ts";
import { nameOf, readResults } from "../bench/report/results.ts";
import { selectRows, SHOWN } from "../bench/report/selection.ts";
import { suiteNames } from "../bench/support/suites.ts";
import { assert, describe, it } from "./support/harness.ts";

const measurement = (title, ours, theirs) => ({
  title,
  unit: "ns",
  series: [{ name: "shmpool", values: ours }, { name: "peer", values: theirs, target: 100 }],
});
const run = (runtime, ...rows) => ({ suite: "new", runtime, rows });

describe("the benchmarks' page", () => {
  it("has no rule that selects nothing, as one would after a suite or a row is renamed", () => {
    assert.deepEqual(Object.keys(SHOWN).filter((suite) => !suiteNames().includes(suite)), []);
    const { runs } = readResults(fileURLToPath(new URL("../docs/benchmarks.json", import.meta.url)));
    const unused = runs.map(selectRows).flatMap(({ suite, rows }) => {
      const shown = rows.filter((row) => row.series?.length !== 1).map(nameOf);
      return (SHOWN[suite] ?? []).filter(([rule]) => !shown.some((name) => rule.test(name)));
    });
    assert.deepEqual(unused, []);
  });

  it("shows wins and losses by runtime, and no target", () => {
    const runs = [run("Deno", measurement("a|b", [10], [30])), run("Bun", measurement("a|b", [40], [20]))];
    assert.deepEqual(tablesOf(["new"], runs.map(selectRows)).split("\n").slice(1), [
      "| Work | shmpool | Beside | Deno | Bun |",
      "| --- | --- | --- | --- | --- |",
      "| a\\|b | 10 ns, 40 ns | peer | 3x faster | **2x slower** |",
    ]);
  });
});

describe("comparing two files of results", () => {
  it("pairs rows by name, marks changes beyond the spread, and names what only one has", () => {
    const steady = measurement("steady", [9, 10, 11], [20, 20, 20]);
    const before = [measurement("slowed", [9, 10, 11], [40, 40, 40]), steady, { name: "size: 1 of 2", value: "1 x" }];
    const after = [steady, measurement("slowed", [19, 20, 21], [40, 40, 40]), { name: "size: 3 of 4", value: "2 x" }];
    const lines = comparisonOf(
      { runs: [run("Deno", ...before), run("Bun")] },
      { runs: [run("Deno", ...after, { name: "added", value: "" })] },
    );
    assert.deepEqual(lines.slice(1), [
      "new, Deno",
      "  slowed: 10 ns -> 20 ns (+100%) *",
      "    beside peer: 4x faster -> 2x faster *",
      "  steady: 10 ns -> 10 ns (+0%)",
      "    beside peer: 2x faster -> 2x faster",
      "  size: 1 x -> 2 x",
      "  added: only after",
      "new, Bun: only before",
    ]);
  });
});
