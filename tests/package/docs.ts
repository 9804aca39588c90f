// The manual, the reference and the examples, as a user finds them in node_modules.

import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { releasedNames } from "../api/names.ts";
import { brokenLinks, linksOf, prose } from "../docs/links.ts";
import { read } from "../docs/pages.ts";
import { assert, describe, it } from "../support/harness.ts";
import { BUN, installed, once, output, project, tarball, tool } from "./support.ts";

const root = once(() => pathToFileURL(join(installed(), "node_modules/shmpool/")));
const shipped = once(() => readdirSync(root(), { recursive: true }));

describe("the package's pages", () => {
  it("link only to files and headings in the package", () => {
    const pages = shipped().filter((path) => path.endsWith(".md")).map((path) => new URL(path, root()));
    assert.ok(linksOf(prose(new URL("README.md", root()))).includes("dist/reference/README.md"));
    const faults = pages.flatMap((page) => {
      const outside = linksOf(prose(page)).filter((link) => !new URL(link, page).href.startsWith(root().href));
      return [...brokenLinks(page, prose(page)), ...outside].map((link) => `${page}: ${link}`);
    });
    assert.deepEqual(faults, []);
  });

  it("come without the tools that generated them", () => {
    assert.deepEqual(shipped().filter((path) => path.includes("node_modules")), []);
  });
});

describe("the package's examples", () => {
  it("run in place in Bun, and from a copy in Deno", () => {
    const report = /^40 of 40 answered, \d workers died, 0 blocks left$/m;
    const folder = project("examples");
    output(["npm", "install", "--offline", tarball()], folder);
    assert.match(output([...BUN, "node_modules/shmpool/examples/job_queue/main.ts"], folder), report);
    cpSync(join(folder, "node_modules/shmpool/examples"), join(folder, "examples"), { recursive: true });
    assert.match(output([tool("deno"), "run", "--allow-all", "examples/job_queue/main.ts"], folder), report);
  });
});

/** The pages that an index lists, by export. */
function pagesOf(index, prefix = "") {
  return [...read(index).matchAll(/^\| \[(\w+)\]\((.*?)\)/gm)].flatMap(([, name, link]) => {
    const page = new URL(link, index);
    return [[prefix + name, read(page)], ...link.endsWith("README.md") ? pagesOf(page, `${name}.`) : []];
  });
}

/** The members that a page has a section for, each with that section's text. */
function sectionsOf(text) {
  const groups = text.split(/^## /m).filter((group) => /^(Constructors|Properties|Accessors|Methods)\n/.test(group));
  return groups.flatMap((group) => group.split(/^### /m).slice(1)).map((section) => {
    const title = section.match(/.*/)[0].replace(/[\\?()]/g, "").replace(/^\[(.*)\]$/, "Symbol.$1");
    const name = title === "Constructor" ? "constructor" : title;
    return { name: /^static /m.test(section) ? `static:${name}` : name, section };
  });
}

/** Splits a name of released.json into the member and the option or string that its type spells out. */
function partsOf(name) {
  const [, member, inline] = name.match(/^((?:Symbol\.)?[^.=]*)[.=]?(.*)$/);
  return { member: member === "new" ? "constructor" : member, inline };
}

describe("the reference", () => {
  const pages = once(() => new Map(pagesOf(new URL("dist/reference/README.md", root()))));
  // The others are the command line's and the C header's.
  const released = Object.entries(releasedNames()).filter(([owner]) => !owner.startsWith("shmpool"));

  it("has a page for every export, and no other", () => {
    assert.deepEqual([...pages().keys()].sort(), released.map(([owner]) => owner).sort());
  });

  it("has every public member, with the options and strings of its type", () => {
    const missing = released.flatMap(([owner, names]) => {
      const page = pages().get(owner);
      const sections = [{ name: "", section: page }, ...sectionsOf(page)];
      return names.filter((wanted) => {
        const { member, inline } = partsOf(wanted);
        return !sections.some(({ name, section }) => name === member && new RegExp(`\\b${inline}\\b`).test(section));
      }).map((name) => `${owner} ${name}`);
    });
    assert.deepEqual(missing, []);
  });

  it("has no other member", () => {
    const membersOf = new Map(released.map(([owner, names]) => [owner, names.map((name) => partsOf(name).member)]));
    // A type also has the members of those that it extends, which its page names.
    const withInherited = (owner) => {
      const bases = pages().get(owner)?.match(/^## Extends\n\n([^]*?)\n\n/m)?.[1].matchAll(/\[`(\w+)`\]/g) ?? [];
      return [...membersOf.get(owner) ?? [], ...[...bases].flatMap(([, base]) => withInherited(base))];
    };
    const extra = [...pages()].flatMap(([owner, page]) =>
      sectionsOf(page).filter(({ name }) => !withInherited(owner).includes(name)).map(({ name }) => `${owner} ${name}`)
    );
    assert.deepEqual(extra, []);
  });
});
