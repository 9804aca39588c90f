import { Segment, Service } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";

await play({
  /** Makes one call with a timeout, which has a Block, and returns how it ended. */
  async call({ name, form, timeout }) {
    const segment = Segment.open(name);
    const service = Service.open(segment, "s");
    const input = { id: "late", block: segment.alloc(1) };
    try {
      const options = { timeout };
      const result = form === "call"
        ? service.call("note", input, options)
        : service.stream("note", input, options).next();
      report("sent");
      return await result;
    } catch (error) {
      return error.code;
    }
  },

  async serve({ name }) {
    let count = 0;
    Service.open(Segment.open(name), "s").serve({ count: (block) => [block.text(), ++count] });
    report("ready");
    await go();
    process.exit(0);
  },
});
