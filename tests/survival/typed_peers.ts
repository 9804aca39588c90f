// Peers that use slot pools, mixed pools and stable arrays.

import { Channel, MixedPool, SlotPool, StableArray } from "../../mod.ts";
import { report } from "../support/peer.ts";
import { playIn, ready } from "./roles.ts";
import { isWhole, Job, job, Slab, TreeNode } from "./typed_layouts.ts";

const jobsIn = (segment) => SlotPool.open(segment, "jobs", Job);

await playIn({
  buildTree(segment, { words }) {
    const nodes = StableArray.open(segment, "tree", TreeNode);
    // One view for the whole build, which is right only if growth moves nothing.
    let root;
    for (const word of words) {
      const node = nodes.push({ word, left: -1, right: -1, weight: 1n << 60n });
      root ??= node.value;
      for (let parent = root; node.index > 0;) {
        const side = word < parent.word ? "left" : "right";
        parent.weight++;
        if (parent[side] >= 0) parent = nodes.at(parent[side]).value;
        else {
          parent[side] = node.index;
          break;
        }
      }
    }
  },

  walkTree(segment) {
    const root = StableArray.open(segment, "tree", TreeNode).at(0);
    const walk = ({ array, value }) => {
      const below = (index) => index < 0 ? [] : walk(array.at(index));
      return [...below(value.left), value.word, ...below(value.right)];
    };
    return { words: walk(root), weight: `${root.value.weight}` };
  },

  async push(segment, { maker, count }) {
    const array = StableArray.open(segment, "jobs", Job);
    await ready();
    return Array.from({ length: count }, (_, number) => array.push(job(maker, number)).index);
  },

  /** Spends nearly all its time inside a push, on the first few indices. */
  pushSlabs(segment) {
    const array = StableArray.open(segment, "slabs", Slab);
    const slab = new Uint8Array(Slab.size).fill(7);
    report("pushing");
    for (const end = performance.now() + 60_000; performance.now() < end;) {
      if (array.push(slab).index >= 3) array.length = 1;
    }
  },

  async makeBothKinds(segment) {
    const [slots, mixed] = [jobsIn(segment), MixedPool.open(segment, "jobs")];
    await ready({
      tokens: [slots.store(job(1, 1)), mixed.store(Job, job(1, 2))],
      counted: [slots.insert(job(1, 3)).handle, mixed.insert(Job, job(1, 4)).handle],
      shared: slots.insert(job(1, 5)).handle,
    });
  },

  /** Tries far more often than there is room. */
  async fill(segment, { maker }) {
    const pool = jobsIn(segment);
    await ready();
    return Array.from({ length: 2 * pool.capacity }, (_, number) => pool.tryStore(job(maker, number))).filter(Boolean);
  },

  async hoard(segment) {
    const pool = jobsIn(segment);
    const items = Array.from({ length: pool.available - 1 }, () => pool.insert(job(0, 0)));
    pool.insertWith(() => {
      report(items.length + 1);
      Channel.open(segment, "silent").receiveSync();
    });
    await ready();
  },

  async guard(segment, { written, read }) {
    const pool = jobsIn(segment);
    pool.write(written).value.number = 99;
    pool.read(read);
    await ready();
  },

  async send(segment, { number }) {
    const token = jobsIn(segment).store(job(1, number));
    Channel.open(segment, "tokens").sendSync(segment.retain(token));
    await ready(token);
  },

  async receive(segment) {
    await ready(Channel.open(segment, "tokens").receiveSync().handle);
  },

  async takeAll(segment, { list, isReversed }) {
    using block = segment.retain(list);
    const tokens = JSON.parse(block.text());
    if (isReversed) tokens.reverse();
    const pool = jobsIn(segment);
    await ready();
    return tokens.flatMap((token) => {
      try {
        const value = pool.take(token);
        return isWhole(value) ? value.number : -1;
      } catch (error) {
        if (error.code !== "STALE_HANDLE") throw error;
        return [];
      }
    });
  },

  /** Frees and stores its own tokens until the channel has a message. */
  churn(segment, { tokens }) {
    const pool = jobsIn(segment);
    const halt = Channel.open(segment, "halt");
    report("churning");
    for (let number = 0; halt.length === 0; number++) {
      const index = number * 7 % tokens.length;
      pool.free(tokens[index]);
      tokens[index] = pool.store(job(2, number));
    }
  },
});
