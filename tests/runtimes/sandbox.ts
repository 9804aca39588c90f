// Commands that run the rest of a command line on a /dev/shm of its own, or under gVisor.

/** Mounts a tmpfs with these options at /dev/shm, and then runs the rest of the command. */
export function mounting(options, then = "true") {
  return ["sh", "-c", `mount -t tmpfs -o ${options} tmpfs /dev/shm && ${then} && exec "$@"`, "sh"];
}

export const RUNSC = process.env.SHMPOOL_RUNSC ?? "runsc";

/** A sandbox with no network. Its writes go to an overlay in memory, unless `flags` say otherwise. */
export function gvisor(flags = []) {
  const runsc = [RUNSC, "--root=/dev/shm", "--network=none", "--ignore-cgroups"];
  return ["unshare", "--mount", ...mounting("size=8m"), ...runsc, ...flags, "do"];
}
