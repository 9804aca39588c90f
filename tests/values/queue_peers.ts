import { Queue, Segment } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { importReleased } from "../support/released.ts";

await play({
  /** Leaves jobs in segments that outlast it, and then in one that does not. It reports each warning. */
  leaveJobs({ name, closes }) {
    console.warn = (_, line) => report(line);
    const leave = (suffix, count, options) => {
      const segment = Segment.open(name + suffix, options);
      using queue = Queue.open(segment, "q");
      for (let job = 0; job < count; job++) queue.sendSync(job);
      return segment;
    };
    leave("", 1).close();
    leave("-empty", 0).close();
    leave("-kept", 1, { keep: true }).close();
    Segment.unlink(`${name}-kept`);
    const last = leave("-lost", 2);
    if (closes) last.close();
    process.exit(0);
  },

  /** Takes a job, and then waits to be killed or told to exit. */
  async hold({ name }) {
    const job = await Queue.open(Segment.open(name), "q").receive();
    report([job.value.block.text(), job.attempt]);
    await go();
    process.exit(0);
  },

  /** Sends jobs with a Block, and marks each in the ledger once its send has returned. */
  send({ name, first, count }) {
    const segment = Segment.open(name);
    const [queue, { bytes: sent }] = [Queue.open(segment, "q"), segment.lookup("sent")];
    report("ready");
    for (let id = first; id < first + count; id++) {
      queue.sendSync(id % 2 === 0 ? { id } : { id, block: segment.allocFrom(`${id}`) });
      sent[id] = 1;
    }
    return go();
  },

  /** Fails every third job each time, and the others once. It counts each in the ledger just before its `ack()`. */
  work({ name }) {
    const segment = Segment.open(name);
    const [queue, { bytes: done }] = [Queue.open(segment, "q"), segment.lookup("done")];
    report("ready");
    for (let job; (job = queue.receiveSync()) !== null; job[Symbol.dispose]()) {
      const { id, block } = job.value;
      if (job.attempt > queue.attempts || (id % 2 === 1 && block.text() !== `${id}`)) process.exit(3);
      if (id % 3 === 0 || job.attempt === 1) continue;
      done[id]++;
      job.ack();
    }
  },

  /** A process of the release, which recovers from the dead when it is told to. */
  async bystander({ name }) {
    const { Channel, Segment } = await importReleased();
    using segment = Segment.open(name);
    report([Channel.remove(segment, "q"), Channel.open(segment, "q").tryReceive()]);
    await go();
    return [segment.recover().attachments, segment.verify()];
  },
});
