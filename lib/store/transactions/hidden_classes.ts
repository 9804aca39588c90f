// What a callback uses ends with it, so a full collection between two callbacks finds no instance of these classes
// alive, and V8 would throw away the code that it optimised for them. lib/hidden_classes.ts explains that. These
// instances need a store's memory, so each connection keeps its own.

import { Builder } from "../assignment/builder.ts";
import { PointerStack } from "../assignment/pointer_stack.ts";
import type { Memory } from "../file/memory.ts";
import { Copier } from "../references/copier.ts";
import { ElementPlaces } from "../references/element_places.ts";
import { Place } from "../references/place.ts";
import { Reference } from "../references/reference.ts";
import { Scope } from "../references/scope.ts";
import { ScopedTransaction } from "./transaction.ts";

/** The instances for a connection to keep. The classes of collection references pin their own. */
export function instancesToPin(memory: Memory): object[] {
  const scope = new Scope(memory, null);
  const place = new Place(scope, null, null, false, 0, 0, 0);
  return [
    new Reference(place, null!),
    new Builder(scope, new PointerStack(memory)),
    new Copier(scope),
    new ScopedTransaction(scope),
    new ElementPlaces(),
  ];
}
