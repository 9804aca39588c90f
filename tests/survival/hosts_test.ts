// Hosts whose shared memory is unusual. Every mount here is private to its peer.

import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { gvisor, mounting, RUNSC } from "../runtimes/sandbox.ts";
import { assert, describe } from "../support/harness.ts";
import { facility, need } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { itWith, starter } from "./support.ts";

const TMPFS = 0x01021994;

const start = starter(new URL("hosts_peers.ts", import.meta.url));

async function run(prefix, role, input = {}, flags = ["--allow-all"]) {
  await using peer = start(THIS_RUNTIME, role, input, { prefix, flags });
  return await peer.result();
}

function privateShm(options, then) {
  return facility("root and unshare", [["unshare", "--mount", ...mounting(options, then)]]);
}

function scratch() {
  const path = mkdtempSync(`${tmpdir()}/shmpool-hosts-`);
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true }) };
}

describe("another directory", () => {
  const shm = privateShm("size=64m", "mkdir /dev/shm/other");

  itWith(shm, "comes from SHMPOOL_DIRECTORY, with no more permissions", async ({ prefix }) => {
    const within = (path) => [...prefix, "env", `SHMPOOL_DIRECTORY=${path}`];
    assert.deepEqual(await run(within("/dev/shm/other"), "variable", {}, []), [["host"], []]);
    assert.match((await run(within("other"), "open")).message, /SHMPOOL_DIRECTORY must be an absolute path/);
    assert.match((await run(within("/dev/shm/missing"), "open")).message, /needs the directory \/dev\/shm\/missing/);
  });

  itWith(shm, "comes from the option, which workers and the command line follow", async ({ prefix }) => {
    assert.deepEqual(await run(prefix, "option", { directory: "/dev/shm/other" }), ["shmpool.host"]);
  });

  itWith(shm, "marks files on a disk with the boot", async ({ prefix }) => {
    using folder = scratch();
    const isTmpfs = statfsSync(folder.path).type === TMPFS;
    const files = await run(prefix, "option", { directory: folder.path });
    assert.match(files.join(), isTmpfs ? /^shmpool\.host$/ : /^[0-9a-f]{16}\.shmpool\.host$/);
  });
});

describe("a container that restarts", () => {
  itWith(
    privateShm("size=8m"),
    "finds its segment on a shared mount, and not on a tmpfs of its own",
    async ({ prefix }) => {
      using folder = scratch();
      const shared = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /dev/shm && exec "$@"', folder.path];
      assert.deepEqual([await run(shared, "leave"), await run(shared, "leave")], [true, false]);
      assert.equal(await run(prefix, "leave"), true);
    },
  );
});

describe("an unusual /dev/shm", () => {
  const huge = { ...privateShm("size=64m,huge=always"), what: "root, unshare and transparent huge pages" };
  itWith(huge, "with huge=always gives a small segment its room", async ({ prefix }) => {
    assert.ok(await run(prefix, "small") < 2 ** 20);
  });

  itWith(privateShm("ro"), "that is read-only is named as the cause", async ({ prefix }) => {
    const { code, message } = await run(prefix, "open");
    assert.equal(code, "PERMISSION_DENIED");
    assert.match(message, /\/dev\/shm is mounted read-only/);
  });

  itWith(
    privateShm("size=64m", "ulimit -f 16384"),
    "under ulimit -f gives errors, and kills nobody",
    async ({ prefix }) => {
      const [segment, store] = await run(prefix, "limited");
      assert.match(segment.message, /EFBIG.*ulimit/);
      assert.match(store.message, /^Cannot /);
    },
  );
});

describe("strict overcommit", () => {
  // Only the peer's view of the setting changes, and not the setting.
  const pretend = "echo 2 >/dev/shm/mode && mount --bind /dev/shm/mode /proc/sys/vm/overcommit_memory";
  itWith(privateShm("size=64m", pretend), "is not charged for a store's whole address range", async ({ prefix }) => {
    assert.ok(await run(prefix, "charged") < 2 ** 31);
  });
});

describe("a reboot", () => {
  /** Runs a role on a disk that is mounted at /dev/shm. Only the peer's view of the boot's id changes. */
  function runInBoot(folder, boot, role, input) {
    writeFileSync(`${folder}/boot`, `${boot.repeat(36)}\n`);
    const script = 'mount --bind "$0/boot" /proc/sys/kernel/random/boot_id && mount --bind "$0" /dev/shm && exec "$@"';
    return run(["unshare", "--mount", "sh", "-c", script, folder], role, input);
  }

  const disk = need(
    "root, unshare and a disk",
    () => privateShm("size=8m").isMet && statfsSync(tmpdir()).type !== TMPFS,
  );

  itWith(disk, "ends the segments on a disk, in a chosen directory and at /dev/shm", async () => {
    using folder = scratch();
    mkdirSync(`${folder.path}/other`);
    const directories = ["/dev/shm", "/dev/shm/other"];
    const visit = (boot) => runInBoot(folder.path, boot, "visit", { directories });
    assert.deepEqual([await visit("a"), await visit("a"), await visit("b")], [[1, 1], [2, 2], [1, 1]]);
  });
});

describe("gVisor", () => {
  // Older ones have no open-file-description locks.
  const year = Number(/20\d\d/.exec(spawnSync(RUNSC, ["--version"], { encoding: "utf8" }).stdout ?? "")?.[0]);
  const sandbox = facility("root and a runsc of 2023 or later", [gvisor()]);
  const recent = year >= 2023 ? sandbox : { ...sandbox, isMet: false };

  itWith(recent, "shares, recovers, trims, keeps to its limits and keeps the first release out", async ({ prefix }) => {
    assert.deepEqual(await run([...prefix, ...mounting("size=24m")], "sandboxed"), []);
  });

  itWith(recent, "shares a store, and recovers it from a kill", async ({ prefix }) => {
    const steps = ["shares a store", "recovers from a kill"];
    await using peer = start(THIS_RUNTIME, "scenario", { steps }, { prefix });
    for (const step of steps) assert.equal(await peer.next(), step);
    await peer.result();
  });

  if (year < 2023) {
    itWith(sandbox, "that is too old is named as the cause", async ({ prefix }) => {
      const { code, message } = await run(prefix, "open");
      assert.equal(code, "UNSUPPORTED");
      assert.match(message, /use a newer release/);
    });
  }
});
