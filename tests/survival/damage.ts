import { freshName } from "../support/harness.ts";
import { starter } from "./support.ts";

const start = starter(new URL("./damage_peers.ts", import.meta.url));

export const DAMAGE_MODES = ["kept", "abandoned", "live"];

/** Damages `count` segments in a child process, and returns how often it met each error. */
export async function runDamage(runtime, { mode, seed, count }) {
  using fresh = freshName();
  await using peer = start(runtime, "damageAndUse", { ...fresh, mode, seed, count });
  let latest = {};
  try {
    while (latest.errors === undefined) latest = await peer.next();
    await peer.finish();
  } catch (error) {
    throw new Error(`damage to a ${mode} segment with seed ${latest.seed}: ${error.message}`);
  }
  return latest.errors;
}
