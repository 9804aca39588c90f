// An adapter can import only the public module, and so checks its arguments by itself.

/** Throws unless the options are an object, and warns of each name that is not known. */
export function checkOptions(owner: string, options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw new TypeError("options must be an object");
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || known.includes(name)) continue;
    const message = `${owner} has no option ${quote(name)}, and ignores it. It takes ${known.join(", ")}`;
    if (!warned.has(message)) warn(message);
    warned.add(message);
  }
}

const warned = new Set<string>();

/** Redis gets UTF-8, in which every lone surrogate becomes U+FFFD, so such text would not come back as it was. */
export function checkText(name: string, value: string): string {
  if (typeof value !== "string") throw new TypeError(`${name} must be a string, but its type is ${typeof value}`);
  if (!value.isWellFormed()) throw new TypeError(`${name} must be text without lone surrogates`);
  return value;
}

/** Escapes whatever a terminal could take for a command. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(/\p{C}/gu, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`);
}

export function warn(message: string): void {
  console.warn("%s", `shmpool: ${message}`);
}
