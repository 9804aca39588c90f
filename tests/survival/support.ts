// What the survival tests share: peers that die with the test, namespaces, and stopping a process.

import { fileURLToPath } from "node:url";
import { LIVENESS_INTERVAL } from "../../lib/ffi/symbols.ts";
import { it, until } from "../support/harness.ts";
import { facility, needs, succeeds } from "../support/needs.ts";
import { Peer, RUNTIMES } from "../support/processes.ts";
import { IS_WINDOWS, isStopped } from "../support/system.ts";

export const NOBODY = 65534;

/** A peer that is stopped or in a hot loop cannot notice that the test is gone, so the kernel ends it. */
const DIE_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"];
const tether = facility("setpriv", [DIE_WITH_PARENT]).prefix ?? [];

/** Returns a function that starts a role of the script. */
export function starter(script) {
  return (runtime, role, input = {}, { flags = ["--allow-all"], prefix = [] } = {}) =>
    new Peer(runtime, script, role, input, { flags, prefix: [...prefix, ...tether] });
}

function namespaces(what, options) {
  return facility(
    what,
    [["--user", "--map-root-user"], []].map((user) => [...tether, "unshare", ...user, ...options]),
  );
}

/** A private `/dev/shm` of 8 MiB, which goes when the peer does. */
export function smallShm() {
  const script = 'mount -t tmpfs -o size=8m tmpfs /dev/shm && exec "$@"';
  return namespaces("unshare and a mount namespace", ["--mount", "sh", "-c", script, "sh"]);
}

/** The peer sees another file as `/proc/meminfo`. Add that file's path to the prefix. */
export function fakeMeminfo() {
  const { what, isMet, prefix } = namespaces("unshare and a mount namespace", ["--mount"]);
  const script = 'mount --bind "$0" /proc/meminfo && exec "$@"';
  return { what, isMet, prefix: [...prefix ?? [], "sh", "-c", script] };
}

/** Shares `/dev/shm` and nothing else. The peer has pid 1, and dies with the process that was started. */
export function container() {
  const options = ["--pid", "--net", "--ipc", "--fork", "--kill-child", "--mount-proc"];
  return namespaces("unshare and pid and network namespaces", options);
}

/** The peer's monotonic clock is a day ahead. */
export function clockAhead() {
  return namespaces("unshare and a time namespace", ["--time", "--monotonic=86400", "--fork", "--kill-child"]);
}

export function anotherUser() {
  const prefix = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"];
  const probe = ["test", "-r", fileURLToPath(import.meta.url)];
  return facility("root, setpriv and a checkout that other users can read", [prefix], probe);
}

/** Its prefix makes the server end with the test. */
export function redisServer() {
  const isMet = !IS_WINDOWS && succeeds(["redis-server", "--version"]);
  return { what: "redis-server and POSIX signals", isMet, prefix: tether };
}

/** As `it`, for a test that needs a facility and gets its prefix. */
export function itWith(facility, name, body) {
  it(needs(facility, name), () => body({ prefix: facility.prefix }));
}

export async function stop(peer) {
  peer.signal("SIGSTOP");
  await until(() => isStopped(peer.pid), "the peer has stopped");
}

export { isStopped, LIVENESS_INTERVAL };
/** Milliseconds in which a sleeper makes two liveness checks, with a margin. */
export const TWO_LIVENESS_CHECKS = 2.5 * LIVENESS_INTERVAL;

/** The promise's result. A `timeout` option would not do: it recovers and tries once more, hiding a lost wake-up. */
export function settled(promise) {
  const { promise: late, reject } = Promise.withResolvers();
  const timer = setTimeout(() => reject(new Error("the wait never ended")), 30_000);
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

/** Starts a peer for each input, on alternate runtimes, lets them go together, and returns their results. */
export async function together(start, role, inputs) {
  await using stack = new AsyncDisposableStack();
  const peers = inputs.map((input, index) => stack.use(start(RUNTIMES[index % RUNTIMES.length], role, input)));
  for (const peer of peers) await peer.next();
  for (const peer of peers) peer.go();
  return await Promise.all(peers.map((peer) => peer.result()));
}
