import { statSync } from "node:fs";
import { Segment } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";

function attempt(action) {
  try {
    return action();
  } catch (error) {
    return { code: error.code, message: error.message };
  }
}

await play({
  createAgainAndAgain({ name }) {
    report("running");
    for (const deadline = Date.now() + 60_000; Date.now() < deadline;) Segment.open(name).close();
  },

  /** While an attachment lives, the name must lead to its segment. */
  async openAndLeave({ name, path, count }) {
    report("ready");
    await go();
    const counts = { created: 0, split: 0 };
    for (let round = 0; round < count; round++) {
      using segment = Segment.open(name);
      using mark = segment.allocFrom(`${process.pid} ${round}`);
      using again = statSync(path, { throwIfNoEntry: false }) ? Segment.open(name) : null;
      if (segment.created) counts.created++;
      if (again?.tryRetain(mark.handle)?.text() !== mark.text()) counts.split++;
    }
    return counts;
  },

  read({ name, attempts }) {
    return attempts.map((options) =>
      attempt(() => {
        using segment = Segment.open(name, options);
        return segment.lookup("note").text();
      })
    );
  },

  plant({ name, mode }) {
    using segment = Segment.open(name, { keep: true, mode });
    segment.publish("note", segment.allocFrom("planted"));
  },

  unlinkAndList({ name }) {
    return { unlinked: attempt(() => Segment.unlink(name)), listed: Segment.list().some((info) => info.name === name) };
  },
});
