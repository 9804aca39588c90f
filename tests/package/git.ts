import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { assert, describe, it } from "../support/harness.ts";
import { assertWorks, BUN, complaint, DENO, emptyFolder, once, output, project, ROOT } from "./support.ts";

const UNTRACKED = [".git", "node_modules", "dist", "zig-out", ".zig-cache"];

/** A repository of the checkout as it is now, committed or not. */
const url = once(() => {
  const folder = emptyFolder("repository");
  cpSync(ROOT, folder, { recursive: true, filter: (path) => path === ROOT || !UNTRACKED.includes(basename(path)) });
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"];
  for (const command of ["init", "add --all", "commit --message=test"]) output([...git, ...command.split(" ")], folder);
  return `git+file://${folder}`;
});

describe("an install from a git URL", () => {
  it("is built by npm, and runs the main job in both runtimes", () => {
    const folder = project("git-npm");
    output(["npm", "install", url()], folder);
    assertWorks(folder);
    assert.match(readFileSync(join(folder, "node_modules/shmpool/dist/reference/README.md"), "utf8"), /\[Segment\]/);
  });

  it("names the command that mends it if the build was skipped, and that command does", () => {
    const folder = project("git-bun");
    output([...BUN, "add", url()], folder, { BUN_INSTALL_CACHE_DIR: emptyFolder("bun-git-cache") });
    const uses = [[...DENO, "open.js"], [...BUN, "open.js"], ["node_modules/.bin/shmpool", "ls"]];
    const commands = uses.map((use) =>
      complaint(use, folder).match(/shmpool: its installer skipped the build\. Run `(.*?)`/)?.[1]
    );
    assert.deepEqual(commands, uses.map(() => "npm explore shmpool -- npm run prepare"));
    // The test above has seen the toolchain being installed, which is slow.
    symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules/shmpool/node_modules"));
    output(commands[0].split(" "), folder);
    for (const runtime of [DENO, BUN]) assert.equal(output([...runtime, "open.js"], folder), "opened\n");
  });
});
