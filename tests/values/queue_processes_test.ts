import { Queue, Segment } from "../../mod.ts";
import { shmpool } from "../cli/run.ts";
import { assert, assertSound, describe, it, leavesOut, sleep, until } from "../support/harness.ts";
import { needs, RELEASE, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { releasedPeer } from "../support/released.ts";

const PEERS = new URL("queue_peers.ts", import.meta.url);

describe("Queue between processes", () => {
  it("warns when jobs end with their segment, at a close or an exit", async () => {
    using segment = Segment.open(`test-${crypto.randomUUID()}`);
    for (const closes of [true, false]) {
      await using peer = new Peer(THIS_RUNTIME, PEERS, "leaveJobs", { name: segment.name, closes });
      assert.match(await peer.next(), /-lost" ends with its last user, and 2 jobs in queue "q".*keep: true/);
      await peer.exited;
    }
  });

  it("moves a job that ends each of its workers, with no worker left to do it", async () => {
    using segment = Segment.temp();
    Queue.open(segment, "q").sendSync({ block: segment.allocFrom("poison") });
    const letter = Queue.open(segment, "q.dead").receive();
    for (const [index, runtime] of [THIS_RUNTIME, OTHER_RUNTIME, THIS_RUNTIME].entries()) {
      await using peer = new Peer(runtime, PEERS, "hold", { name: segment.name });
      assert.deepEqual(await peer.next(), ["poison", index + 1]);
      if (index === 1) peer.go();
      await (index === 1 ? peer.exited : peer.kill());
    }
    const job = await letter;
    assert.deepEqual([job.value.block.text(), job.attempt, Queue.open(segment, "q").length], ["poison", 1, 0]);
    job.ack();
    assertSound(segment);
  });

  it(needs(RELEASE, "is no channel to the release, whose recovery loses no job"), async () => {
    using segment = Segment.temp();
    const [queue, dead] = [Queue.open(segment, "q", { attempts: 1 }), Queue.open(segment, "q.dead")];
    for (const text of ["held", "waiting"]) queue.sendSync({ block: segment.allocFrom(text) });
    await using old = releasedPeer(OTHER_RUNTIME, PEERS, "bystander", { name: segment.name });
    await using worker = new Peer(THIS_RUNTIME, PEERS, "hold", { name: segment.name });
    assert.deepEqual([await old.next(), await worker.next()], [[false, null], ["held", 1]]);
    await worker.kill();
    old.go();
    assert.deepEqual(await old.result(), [1, []]);
    for (const [source, text] of [[queue, "waiting"], [dead, "held"]]) {
      const job = source.tryReceive();
      assert.equal(job.value.block.text(), text);
      job.ack();
    }
    assertSound(segment);
  });

  it("shows in the command line, with the jobs that wait for a retry", () => {
    using segment = Segment.temp();
    const queue = Queue.open(segment, "q");
    for (const value of [1, 2]) queue.sendSync(value);
    queue.tryReceive().retry();
    const { structures } = JSON.parse(shmpool("inspect", segment.name, "--json").stdout);
    const shown = structures.map(({ kind, name, length }) => [kind, name, length]);
    assert.deepEqual(shown, [["queue", "q", 2], ["queue", "q.dead", 0]]);
  });

  leavesOut(SIGNALS, "the stops among the kills");

  it("loses no job and leaks nothing while senders and workers are stopped and killed", async () => {
    const [rounds, jobsPerSender] = [8, 100_000];
    using segment = Segment.temp();
    const { name } = segment;
    const [sent, done] = ["sent", "done"].map((title) => {
      const ledger = segment.alloc(rounds * jobsPerSender);
      segment.publish(title, ledger);
      return ledger.bytes;
    });
    const dead = Queue.open(segment, "q.dead", { capacity: 4 });
    const queue = Queue.open(segment, "q", { capacity: 16 });
    const letters = new Uint8Array(sent.length);
    const collecting = (async () => {
      for await (using job of dead) {
        assert.equal(job.value.block?.text(), job.value.id % 2 === 0 ? undefined : `${job.value.id}`);
        letters[job.value.id]++;
        job.ack();
      }
    })();
    await using survivor = new Peer(OTHER_RUNTIME, PEERS, "work", { name });
    await survivor.next();
    for (let round = 0; round < rounds; round++) {
      const first = round * jobsPerSender;
      await using worker = new Peer(RUNTIMES[round % 2], PEERS, "work", { name });
      await worker.next();
      await using sender = new Peer(RUNTIMES[(round >> 1) % 2], PEERS, "send", { name, first, count: jobsPerSender });
      await sender.next();
      for (let stop = 0; stop < 5; stop++) {
        worker.stopIfPossible();
        // The others get through more jobs than the ring holds, wherever that worker stands.
        const goal = Math.min(sent.indexOf(0, first) + 50, first + jobsPerSender - 1);
        await until(() => sent[goal] === 1 || goal < first, "jobs pass a stopped worker");
        worker.resume();
        await sleep(Math.random() * 4);
      }
      await Promise.all([worker.kill(), sender.kill()]);
      assert.equal((await worker.exited).signal, "SIGKILL", worker.stderr);
    }
    queue.end();
    await survivor.result();
    dead.end();
    await collecting;

    let [repeats, unmarked] = [0, 0];
    for (let id = 0; id < sent.length; id++) {
      const outcomes = done[id] + letters[id];
      if (outcomes < sent[id] || letters[id] > 1) assert.fail(`job ${id}: done ${done[id]}, dead ${letters[id]}`);
      if (outcomes > 1) repeats++;
      if (outcomes > 0 && sent[id] === 0) unmarked++;
    }
    // Only a kill between the mark in a ledger and the call beside it gives one of these.
    assert.ok(repeats <= rounds && unmarked <= rounds, `${repeats} repeats, ${unmarked} unmarked`);
    assert.ok(letters.includes(1) && done.includes(1));
    segment.recover();
    assertSound(segment, 2);
  });
});
