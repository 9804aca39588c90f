/**
 * Layouts: how records lie in shared memory and in stores.
 *
 * @module
 */

import type * as layouts from "./layout/layout.ts";

// `deno doc` leaves out of a namespace whatever is exported again by name.
export * from "./layout/atomics.ts";
export * from "./layout/fixed.ts";
export * from "./store/layouts.ts";

/** The plain value of a layout. */
export type Infer<L extends layouts.AnyLayout> = layouts.Infer<L>;

/** What a field of this layout gives: a live view for a struct, an array or bytes, and otherwise the value. */
export type View<L extends layouts.AnyLayout> = layouts.View<L>;
