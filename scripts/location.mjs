// The package's counterpart of lib/ffi/location.ts, which has to spell out each library's path.

import { libraryName } from "./targets.mjs";

export function locationModule(targets) {
  // Bun's bundler knows the platform of an executable, and leaves out the libraries of the others.
  // It also joins the two strings. Deno does not, and would read a file named by one at every start.
  const embeddings = targets.map((target) => {
    const [platform, arch] = target.split("-");
    return `    if (process.platform === "${platform}" && process.arch === "${arch}" && target === "${target}") {
      return require("./${target}/" + "${libraryName(target)}");
    }`;
  });
  const paths = Object.fromEntries(targets.map((target) => [target, `./${target}/${libraryName(target)}`]));
  return `
export const HOW_TO_BUILD = ${
    JSON.stringify(
      `This copy was built for ${targets.join(", ")}. Install a tarball from \`npm pack\`, which has every ` +
        "platform, or run `npm explore shmpool -- npm run prepare`. Keep shmpool out of bundles other than Bun's",
    )
  };
const LIBRARY_PATHS = ${JSON.stringify(paths)};
export function libraryUrl(target) {
  if (!(target in LIBRARY_PATHS)) throw new Error("The package has no library for " + target);
  return new URL(LIBRARY_PATHS[target], import.meta.url);
}
export function embeddedLibrary(target) {
  if (typeof require === "undefined") return undefined;
  // Outside a bundle, requiring a library throws, which takes over a millisecond. There the strings below are still apart.
  if (/\\/" \\+ "/.test(String(embeddedLibrary))) return undefined;
  try {
${embeddings.join("\n")}
  } catch {
    return undefined;
  }
}
`;
}
