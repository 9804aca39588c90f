import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { Channel, Segment } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";

await play({
  /** Takes two jobs, one through each of two attachments, and leaves as `how` says. */
  async worker({ name, how }) {
    for (let count = 0; count < 2; count++) {
      const segment = Segment.open(name);
      const job = Channel.open(segment, "jobs").tryReceive();
      if (how === "signal") {
        process.on("SIGTERM", () => segment.close({ requeue: true }));
        continue;
      }
      if (how === "release") job.release();
      if (how === "knowingly") segment.close({ requeue: false });
      try {
        using _ = segment;
        throw new Error("the job failed");
      } catch {
        // Disposing is what is tested.
      }
    }
    if (how !== "signal") return;
    process.on("SIGTERM", () => report("closed"));
    report("holding");
    await go();
  },

  async producer({ name, how }) {
    const segment = Segment.open(name);
    const channel = Channel.open(segment, "channel", { producer: true });
    channel.sendSync("first");
    report("sent");
    await go();
    if (how === "return") process.on("exit", () => channel.sendSync("last"));
    if (how === "exit") process.exit(0);
    if (how === "fail") process.exit(3);
    if (how === "throw") throw new Error("the producer failed");
    if (how === "close") segment.close();
  },

  abandon({ name, options }) {
    const segment = name === undefined ? Segment.temp(options) : Segment.open(name, options);
    Channel.open(segment, "channel").sendSync("stale");
    report(segment.name);
    process.kill(process.pid, "SIGKILL");
  },

  /** For a /dev/shm of its own. */
  sweep() {
    const abandon = (input) => {
      const run = "Deno" in globalThis ? ["run", "--allow-ffi"] : [];
      const command = [...run, fileURLToPath(import.meta.url), "abandon", JSON.stringify(input)];
      return JSON.parse(spawnSync(process.execPath, command, { encoding: "utf8" }).stdout);
    };
    using living = Segment.temp();
    const spared = [living.name, abandon({ name: "temp-files" }), abandon({ options: { keep: true } })];
    const latest = [0, 1, 2].map(() => abandon({})).at(-1);
    return { found: Segment.list().map(({ name }) => name), expected: [...spared, latest].sort() };
  },

  /** The first release as sender, recoverer and receiver. */
  async released({ name }) {
    const { importReleased } = await import("../support/released.ts");
    const old = await importReleased();
    using segment = old.Segment.open(name);
    const channel = old.Channel.open(segment, "channel", { redeliver: true });
    channel.sendSync("old");
    report("sent");
    await go();
    report(segment.recover().attachments);
    await go();
    using message = await channel.receive();
    return [message.text(), message.deliveries, channel.tryReceive(), segment.verify()];
  },
});
