/** Runs a function and returns what it has warned of. For an async function it returns a promise of that. */
export function warningsOf(run) {
  const { warn } = console;
  const warnings = [];
  const restore = () => void (console.warn = warn);
  console.warn = (_format, text) => warnings.push(text);
  let result;
  try {
    result = run();
  } finally {
    if (!(result instanceof Promise)) restore();
  }
  return result instanceof Promise ? result.finally(restore).then(() => warnings) : warnings;
}
