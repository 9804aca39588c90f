// The links of Markdown pages. A page is a URL, or a path from the project's root.

import { existsSync } from "node:fs";
import { read, ROOT } from "./pages.ts";

export const prose = (path) => read(path).replace(/^```.*?^```/gms, "");

/** Inline links, images, link definitions and HTML attributes, apart from those with a scheme. */
export function linksOf(text) {
  return [
    ...text.replace(/`[^`\n]*`/g, "").matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)|(?:src|srcset|href)="([^"]+)"/gm),
  ]
    .map((match) => match[1] ?? match[2] ?? match[3])
    .filter((link) => !/^[a-z]+:/.test(link));
}

/** Those of the headings, where a repeated one gets a number, and those written as HTML. */
function anchorsOf(text) {
  const slugs = [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );
  return [
    ...[...Map.groupBy(slugs, (slug) => slug).values()].flatMap((same) =>
      same.map((slug, n) => n ? `${slug}-${n}` : slug)
    ),
    ...[...text.matchAll(/<a id="([^"]+)"/g)].map(([, id]) => id),
  ];
}

export function brokenLinks(page, text) {
  return linksOf(text).filter((link) => {
    const target = new URL(link, new URL(page, ROOT));
    return !existsSync(target) || (target.hash !== "" && !anchorsOf(prose(target)).includes(target.hash.slice(1)));
  });
}
