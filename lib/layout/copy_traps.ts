// Makes it an error to copy a view as one would a plain object, which would miss the fields on its prototype.
//
// Fields cannot be a view's own properties. Defining an own accessor takes 50 ns in JavaScriptCore and 180 ns in V8,
// against 2 to 4 ns for making a whole view, and JavaScriptCore is also slower to call one. So there are three traps,
// and each view gets those that it can afford:
//
// - Every view has an own data property, the notice, which costs nothing. It makes `structuredClone` throw.
// - Freezing a view makes `Object.assign` throw when it writes the notice. That takes 10 to 25 ns.
// - `trapSpreading` adds accessors that make spreading throw too. That is for cached views, and for finding mistakes.

/** The key of the notice. `Object.keys` lists it, and engines quote it in their errors, so it gives the way out. */
const NOTICE_KEY = "(not a plain object: use t.read(view) or t.write(view, value))";

/** V8 quotes this function's text when it refuses to clone it. */
function refuse(): never {
  throw new TypeError("Cannot copy a view as a plain object. Use t.read(view), or t.write(view, value)");
}

/** The value of the notice. It cannot be cloned, encoded or turned into JSON, and so neither can a spread view. */
const NOTICE: () => never = Object.assign(refuse, { toJSON: refuse, [Symbol.toPrimitive]: refuse });

// Spreading and deep equality both read every own property, and only the first may throw. They differ in that deep
// equality looks inside each value. So the first accessor arms the trap, a look inside its value disarms it, and the
// second accessor throws if it is still armed. Their keys are symbols, so that loops over keys do not meet them.

const ARM = Symbol("arm");
const SPRING = Symbol("spring");

let armed: object | null = null;

/** It makes a new object each time, because deep equality does not look inside one that both sides have. */
function disarmer(): object {
  return {
    get disarm(): null {
      return armed = null;
    },
  };
}

/** The data properties of a view without `trapSpreading`. All views have the same keys, so that they can be equal. */
export const NOTICE_FIELDS: readonly (readonly [key: string | symbol, value: unknown])[] = [
  [NOTICE_KEY, NOTICE],
  [ARM, disarmer()],
  [SPRING, undefined],
];

const NOTICE_PROPERTY = { get: () => NOTICE, set: refuse, enumerable: true };

const ARM_PROPERTY = {
  get(this: object): object {
    armed = this;
    return disarmer();
  },
  enumerable: true,
};

const SPRING_PROPERTY = {
  get(this: object): void {
    const isCopied = armed === this;
    armed = null;
    if (isCopied) refuse();
  },
  enumerable: true,
};

/** Gives a new view its notice, and makes it throw when it is spread, or is either side of `Object.assign`. */
export function trapSpreading(view: object): void {
  Object.defineProperty(view, NOTICE_KEY, NOTICE_PROPERTY);
  Object.defineProperty(view, ARM, ARM_PROPERTY);
  Object.defineProperty(view, SPRING, SPRING_PROPERTY);
}

/**
 * Makes `delete` throw for these fields of a new view, by repeating their accessors as own properties that cannot be
 * removed. They are not enumerable, because code that then worked on this view would lose data on a cheaper one.
 */
export function trapDeleting(view: object, fields: readonly { name: string }[]): void {
  for (const { name } of fields) {
    const accessors = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(view), name);
    Object.defineProperty(view, name, { ...accessors, configurable: false });
  }
}
