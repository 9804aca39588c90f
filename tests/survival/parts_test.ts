import { describe } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { itWith, smallShm, starter } from "./support.ts";

const start = starter(new URL("./parts_peers.ts", import.meta.url));

describe("a message of many parts", () => {
  itWith(smallShm(), "outlasts a receiver that closes with no memory even for a reference", async (options) => {
    await using peer = start(THIS_RUNTIME, "closeAfterRefusal", {}, options);
    await peer.result();
  });
});
