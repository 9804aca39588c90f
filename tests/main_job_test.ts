import { spawnSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { assert, describe, it, MiB } from "./support/harness.ts";
import { needs, OWN_PACKAGES } from "./support/needs.ts";
import { commandFor } from "./support/processes.ts";
import { IS_WINDOWS } from "./support/system.ts";

// Windows allows no escape character in a name.
const CONTROL = IS_WINDOWS ? "\x9b" : "\x1b";
const NAME = `a ${CONTROL}[2J file`;

function runInFolder(files, argument) {
  const folder = mkdtempSync(`${tmpdir()}/shmpool-test-`);
  try {
    for (const [name, contents] of Object.entries(files)) writeFileSync(`${folder}/${name}`, contents);
    const [command, ...rest] = commandFor("deno", new URL("../examples/hash_file/main.ts", import.meta.url), [
      "--allow-all",
    ]);
    const env = { ...process.env, INIT_CWD: folder };
    return spawnSync(command, [...rest, argument], { env, encoding: "utf8", timeout: 60_000 });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describe("the main job", () => {
  for (const size of [0, 2 * MiB, 9 * MiB + 1]) {
    it(needs(OWN_PACKAGES, `hashes a file of ${size} bytes in Bun, both ways`), () => {
      const contents = randomBytes(size);
      const { status, stdout, stderr } = runInFolder({ [NAME]: contents }, NAME);
      assert.equal(status, 0, stderr);
      assert.ok(stdout.includes(createHash("sha256").update(contents).digest("hex")));
      const outcome = " +\\d+ MB/s .* digest matches";
      assert.match(stdout, new RegExp(`shared memory${outcome}\n${IS_WINDOWS ? "TCP" : "Unix"} socket${outcome}`));
      assert.ok(!stdout.includes(CONTROL));
    });
  }

  it("names a file that it cannot read", () => {
    for (const [argument, reason] of [["missing", /missing": NotFound/], [".", /not a regular file/]]) {
      const { status, stderr } = runInFolder({}, argument);
      assert.equal(status, 1);
      assert.match(stderr, reason);
    }
  });
});
