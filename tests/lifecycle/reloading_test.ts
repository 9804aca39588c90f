import { spawn } from "node:child_process";
import { mkdtempSync, readdirSync, readlinkSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { BufferPool, Channel, Queue, Segment, Store, t, Topic } from "../../mod.ts";
import { assert, describe, it, shmError, sleep, until } from "../support/harness.ts";
import { needs, notInNode, PROC } from "../support/needs.ts";
import { commandFor, THIS_RUNTIME } from "../support/processes.ts";
import { IS_WINDOWS, IS_WINE, ownErrors } from "../support/system.ts";

const MODULE = new URL("../../mod.ts", import.meta.url);

/** A program that its runtime runs again on each `save`. It must print "ready RUN" in every run. */
class Program {
  folder = realpathSync(mkdtempSync(`${tmpdir()}/shmpool-test-`));
  output = "";
  #errors = "";
  #run = 0;
  #child = null;
  #source;

  constructor(source) {
    this.#source = source;
  }

  /** On Windows, Bun warns of each module that is outside the program's folder. */
  get errors() {
    return IS_WINDOWS ? ownErrors(this.#errors).replace(/^warn: File .* will not be watched\n/gm, "") : this.#errors;
  }

  async save() {
    const path = `${this.folder}/app.mjs`;
    // The watcher of a run may start after its first line of output.
    if (this.#child !== null) await sleep(IS_WINE ? 2000 : 100);
    const head = `import { BufferPool, Channel, Queue, Segment, Store, t, Topic } from "${MODULE}";`;
    // One write over the old text, so that the watcher sees one change and never an empty file.
    const text = `${head}\nconst RUN = ${++this.#run};\n${this.#source}`;
    writeFileSync(path, text, { flag: this.#child === null ? "w" : "r+" });
    this.#child ??= this.#start(path);
    await this.prints(`ready ${this.#run}`);
  }

  #start(path) {
    const [command, ...rest] = commandFor(THIS_RUNTIME, path, ["--watch", "--quiet", "--no-config"]);
    const options = { cwd: this.folder, env: { ...process.env, NO_COLOR: "1" } };
    const child = spawn(command, THIS_RUNTIME === "bun" ? ["--hot", ...rest] : rest, options);
    child.stdout.on("data", (chunk) => this.output += chunk);
    child.stderr.on("data", (chunk) => this.#errors += chunk);
    return child;
  }

  prints(text) {
    return until(() => this.output.includes(text), `it prints "${text}"`, 15_000).catch((error) => {
      throw new Error(`${error.message}\n${this.output}\n${this.errors}`);
    });
  }

  /** The names in its folder of the files that it has open. */
  openFiles() {
    const folder = `/proc/${this.#child.pid}/fd`;
    return readdirSync(folder).map((name) => readlinkSync(`${folder}/${name}`).replace(`${this.folder}/`, ""));
  }

  lines(start) {
    return this.output.split("\n").filter((line) => line.startsWith(start));
  }

  async [Symbol.asyncDispose]() {
    const closed = new Promise((resolve) => this.#child.on("close", resolve));
    process.kill(this.#child.pid, "SIGKILL");
    await closed;
    rmSync(this.folder, { recursive: true });
  }
}

function setUp(segment) {
  BufferPool.open(segment, "buffers", { maxBuffers: 1 });
  return { jobs: Channel.open(segment, "jobs", { redeliver: true }), ticks: Topic.open(segment, "ticks") };
}

const opening = (segment, options = {}) => `
  const segment = Segment.open("${segment.name}", ${JSON.stringify(options)});
  const jobs = Channel.open(segment, "jobs");
  const topic = Topic.open(segment, "ticks");
  const ticks = topic.subscribe();
  const pool = BufferPool.open(segment, "buffers");`;

const HOLDING = `
  const [job, buffer] = globalThis[RUN] = [jobs.tryReceive(), pool.tryAcquire(64)];
  console.log("holds", job?.deliveries, buffer !== null);`;

if (THIS_RUNTIME === "deno") {
  describe("deno run --watch", () => {
    it("ends each run as an exit would, after the program's own listeners", async () => {
      using segment = Segment.temp();
      const { jobs, ticks } = setUp(segment);
      jobs.sendSync("job");
      await using program = new Program(`
        if (RUN === 4) await new Promise(() => setInterval(() => console.log("ready 4"), 50));
        ${opening(segment)}${HOLDING}
        const log = Channel.open(segment, "log", { producer: true });
        addEventListener("unload", () => log.sendSync("unload"));
        process.on("exit", () => log.sendSync("exit"));
        const store = Store.open("app.store", t.struct({ run: t.u32 }));
        store.transaction((root) => void (root.run = RUN));
        console.log("ready", RUN);
        await ticks.receive();`);
      for (let run = 1; run <= 3; run++) await program.save();
      assert.deepEqual(program.lines("holds"), ["holds 1 true", "holds 2 true", "holds 3 true"]);
      assert.deepEqual([ticks.subscribers, segment.stats().attachments], [1, 2]);
      const reformat = () => Store.open(`${program.folder}/app.store`, t.u8, { reformat: true }).close();
      assert.throws(reformat, shmError("BORROWED"));
      if (PROC.isMet) assert.ok(program.openFiles().includes("app.store"));

      // This run never loads the library.
      await program.save();
      assert.deepEqual([ticks.subscribers, segment.stats().attachments], [0, 1]);
      if (PROC.isMet) assert.ok(!program.openFiles().includes("app.store"));
      reformat();
      const log = await Array.fromAsync(Channel.open(segment, "log"), (message) => message.text());
      assert.equal(log.join(), "unload,exit,unload,exit,unload,exit");
      assert.equal(program.errors, "");
    });

    it("takes back what a run that threw had, when the next one starts", async () => {
      using segment = Segment.temp();
      const { jobs, ticks } = setUp(segment);
      jobs.sendSync("job");
      await using program = new Program(`${opening(segment)}${HOLDING}
        console.log("ready", RUN);
        if (RUN === 1) throw new Error("a typo");
        await ticks.receive();`);
      for (let run = 1; run <= 2; run++) await program.save();
      assert.deepEqual(program.lines("holds"), ["holds 1 true", "holds 2 true"]);
      assert.deepEqual([ticks.subscribers, segment.stats().attachments], [1, 2]);
    });
  });
} else {
  describe(needs(notInNode("a runtime that reloads a program within its process"), "bun --hot"), () => {
    const loops = `
      const loop = async (name, source) => {
        for await (using message of source) console.log("got", name, RUN);
        console.log("ended", name, RUN);
      };
      loop("job", jobs);
      loop("tick", ticks);`;

    it("with hot, leaves only the latest code at work, and prints nothing", async () => {
      using segment = Segment.temp();
      const { jobs, ticks } = setUp(segment);
      jobs.sendSync("job");
      await using program = new Program(`${opening(segment, { hot: true, checked: true })}${HOLDING}${loops}
        pool.acquire(64);
        const out = Channel.open(segment, "out", { producer: true, capacity: 1 });
        const news = Topic.open(segment, "news");
        const repeat = async (step) => { do await Bun.sleep(1); while (await step() !== null); out.end(); };
        const idle = Channel.open(segment, "idle");
        repeat(() => out.send("a"));
        repeat(() => news.publish("a"));
        repeat(() => idle.receive());
        Segment.open(segment.name, { hot: true });
        console.log("temporary", Segment.temp({ hot: true }).name);
        console.log("ready", RUN);`);
      for (let run = 1; run <= 3; run++) await program.save();
      assert.deepEqual(program.lines("holds"), ["holds 1 true", "holds 2 true", "holds 3 true"]);
      assert.deepEqual([ticks.subscribers, segment.stats().attachments], [1, 3]);
      await Promise.all([jobs.send("job"), ticks.publish("tick")]);
      await Promise.all([program.prints("got job"), program.prints("got tick")]);
      assert.deepEqual(program.lines("got").sort(), ["got job 3", "got tick 3"]);
      assert.deepEqual(program.lines("ended").sort(), ["ended job 1", "ended job 2", "ended tick 1", "ended tick 2"]);
      assert.equal(program.errors, "");
      const temporaries = program.lines("temporary").map((line) => line.split(" ")[1]);
      assert.deepEqual(temporaries.map((name) => Segment.unlink(name)), [false, false, true]);
    });

    it("with hot, retries a queue's job, whatever the earlier code then does with it", async () => {
      using segment = Segment.temp();
      Queue.open(segment, "work").sendSync("job");
      await using program = new Program(`
        const segment = Segment.open("${segment.name}", { hot: true });
        const [queue, news] = [Queue.open(segment, "work"), Topic.open(segment, "news")];
        globalThis.resume?.();
        (async () => {
          for await (using job of queue) {
            console.log("holds", job.attempt);
            await new Promise((resolve) => globalThis.resume = resolve);
            job.ack();
          }
          queue.end();
          news.end();
          console.log("ended", RUN);
        })();
        console.log("ready", RUN);`);
      for (let run = 1; run <= 2; run++) await program.save();
      await Promise.all([program.prints("holds 2"), program.prints("ended 1")]);
      assert.equal(Queue.open(segment, "work").trySend("more"), true);
      assert.equal(Topic.open(segment, "news").tryPublish("more"), true);
      assert.equal(program.errors, "");
    });

    it("without it, closes nothing and warns once", async () => {
      using segment = Segment.temp();
      const { ticks } = setUp(segment);
      await using program = new Program(`${opening(segment)}${loops} console.log("ready", RUN);`);
      await program.save();
      assert.equal(program.errors, "");
      for (let run = 2; run <= 3; run++) await program.save();
      assert.equal(ticks.subscribers, 3);
      assert.equal(program.errors.match(/before a reload.*hot: true/g).length, 1);
    });
  });
}

describe("hot without a reload", () => {
  it("closes nothing, and leaves close() as it is", async () => {
    using first = Segment.temp({ hot: true });
    using second = Segment.open(first.name, { hot: true });
    using _third = Segment.open(first.name, { hot: true });
    assert.equal(first.stats().attachments, 3);
    const waiting = Channel.open(second, "jobs").receive();
    second.close();
    await assert.rejects(waiting, shmError("CLOSED"));
  });
});
