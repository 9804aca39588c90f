// Deno's permissions.

export const DENO_PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

/** Whether this thread has all of a permission. Deno cannot list the paths or hosts of one that it has in part. */
export function hasWhole(name: typeof DENO_PERMISSIONS[number]): boolean {
  const { state, partial } = Deno.permissions.querySync({ name } as Deno.PermissionDescriptor);
  return state === "granted" && !partial;
}
