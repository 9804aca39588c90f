// The tests that do not run in Node, by name. Node's report shows each as skipped, with the reason.

export const IS_NODE = !("Deno" in globalThis || "Bun" in globalThis);

const REASONS = {
  "Node has no server that takes a Request and returns a Response": [
    "views over HTTP",
    "share sessions",
    "limit a client over all servers",
    "broadcast to the sockets of all servers",
  ],
  "Node does not reload a program within its process": ["bun --hot"],
  "The example starts its processes with the flags of Deno or Bun": [
    "examples/video_pipeline",
    "examples/job_queue",
    "on node keeps its count right and its cache warm when a worker is killed under load",
  ],
  "Node has no import maps": ["can be its own module, with an import map in a folder other than the current one"],
};

/** Wraps `it` or `describe`. Deno and Bun get it back as it is. */
export function skippingInNode(define) {
  if (!IS_NODE) return define;
  return Object.assign((name, ...rest) => {
    const reason = Object.keys(REASONS).find((reason) => REASONS[reason].includes(name));
    return reason === undefined ? define(name, ...rest) : define(name, { skip: reason }, () => {});
  }, define);
}
