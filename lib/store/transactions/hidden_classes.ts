// V8 forgets the hidden class of objects when a full collection finds none of them alive, and throws
// away all code that was optimised for it. What a callback uses ends with it, so that would happen
// at each full collection between two callbacks. One idle object of each class prevents it.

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
