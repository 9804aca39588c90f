// Hosts whose shared memory is unusual. Every mount here is private to its peer.

import { spawnSync } from "node:child_process";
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
