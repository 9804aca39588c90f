import { Segment } from "../../mod.ts";
import { assertSound, describe, it } from "../support/harness.ts";
import { needs, POSIX_C } from "../support/needs.ts";
import { rolesOf } from "./support.ts";

const start = rolesOf("threads");

describe(needs(POSIX_C, "an attachment of the C API"), () => {
  const roles = {
    take_turns: "serves threads that take turns, and is closed in the child of a fork",
    race: "stays sound when two threads race, by refusing one of them",
    overlap_opener: "refuses a call while its opener waits, and a close ends that wait",
    opener_ends: "refuses its opener while another thread waits, and ends that wait when the opener ends",
    one_thread: "refuses every other thread with SHMPOOL_OPEN_ONE_THREAD",
    exit_in_wait: "lets a signal handler exit in the middle of a wait",
  };
  for (const [role, behaviour] of Object.entries(roles)) {
    it(behaviour, async () => {
      using segment = Segment.temp();
      await using peer = start(role, segment);
      await peer.finish();
      assertSound(segment);
    });
  }
});
