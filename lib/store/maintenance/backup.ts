// `Store.backup`: the native library copies the live data of the last commit to a new file.

import { quote } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import type { Node } from "../../layout/node.ts";
import { failure } from "../file/errors.ts";
import { encodePath } from "../file/path.ts";
import type { Handle } from "../transactions/connection.ts";
import { currentParts } from "./packer_table.ts";

export function backUp(handle: Handle, root: Node, path: string | URL): void {
  const encoded = encodePath(path);
  handle.checkIdle("back up");
  handle.read(() => {
    const { bytes, count } = currentParts(handle, root, "back up");
    const status = native.shm_store_backup(handle.id, encoded, encoded.length, bytes, count);
    if (status < 0) throw failure(status, `${handle.action("back up")} to ${quote(String(path))}`);
  });
}
