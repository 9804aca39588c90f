// Hosts whose shared memory is unusual. Every mount here is private to its peer.

import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { assert, describe } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { itWith, starter } from "./support.ts";

const start = starter(new URL("hosts_peers.ts", import.meta.url));

async function run(prefix, role, input = {}, flags = ["--allow-all"]) {
  await using peer = start(THIS_RUNTIME, role, input, { prefix, flags });
  return await peer.result();
}

function facility(needs, prefix) {
  const [command, ...rest] = prefix;
  return {
    needs,
    prefix: spawnSync(command, [...rest, "true"], { stdio: "ignore" }).status === 0 ? prefix : undefined,
  };
}

/** Mounts a tmpfs with these options at /dev/shm, and then runs the rest of the command. */
function mounting(options, then = "true") {
  return ["sh", "-c", `mount -t tmpfs -o ${options} tmpfs /dev/shm && ${then} && exec "$@"`, "sh"];
}

function privateShm(options, then) {
  return facility("root and unshare", ["unshare", "--mount", ...mounting(options, then)]);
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
    const isTmpfs = statfsSync(folder.path).type === 0x01021994;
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
  const huge = { ...privateShm("size=64m,huge=always"), needs: "root, unshare and transparent huge pages" };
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

describe("gVisor", () => {
  const runsc = [process.env.SHMPOOL_RUNSC ?? "runsc", "--root=/dev/shm", "--network=none", "--ignore-cgroups", "do"];
  const gvisor = facility("root and runsc", ["unshare", "--mount", ...mounting("size=8m"), ...runsc]);

  itWith(
    gvisor,
    "shares, recovers, trims and keeps to its limits, or says that gVisor is too old",
    async ({ prefix }) => {
      const result = await run([...prefix, ...mounting("size=24m")], "sandboxed");
      const year = /20\d\d/.exec(spawnSync(runsc[0], ["--version"], { encoding: "utf8" }).stdout)?.[0];
      if (!(Number(year) < 2023)) return assert.deepEqual(result, []);
      assert.equal(result.code, "UNSUPPORTED");
      assert.match(result.message, /use a newer release/);
      console.warn("NOT RUN, because it needs a runsc of 2023 or later: segments under gVisor");
    },
  );
});
