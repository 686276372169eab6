import { cpSync, mkdirSync, readdirSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { checkoutRoot } from "../hosts/hosts.ts";
import { runIn } from "../packaging/shell.ts";

/** A compiled Quern with the application inside it, where "quern" resolves to that very package. */
export interface Build {
  readonly name: "released" | "current";
  readonly root: string;
}

export const appFolder = "test/upgrade/app";
export const current: Build = { name: "current", root: realpathSync(checkoutRoot) };

/** Compiles a commit of this repository in an empty folder, with no network. */
export async function buildRelease(commit: string, folder: string): Promise<Build> {
  const root = realpathSync(folder);
  await extract(commit, root);
  linkPackages(root);
  // Its types were checked when it was released, against the compiler and the declarations of that day.
  await runIn(root, "npm", "run", "build", "--", "--noCheck");
  cpSync(join(current.root, appFolder), join(root, appFolder), { recursive: true });
  return { name: "released", root };
}

async function extract(commit: string, root: string): Promise<void> {
  await runIn(current.root, "git", "cat-file", "-e", `${commit}^{commit}`).catch((cause: unknown) => {
    throw new Error(
      `The released commit ${commit} is not in this checkout's history, so it cannot be built. ` +
        'In a shallow clone, run "git fetch --unshallow". In GitHub Actions, give actions/checkout "fetch-depth: 0".',
      { cause },
    );
  });
  const archive = join(root, "release.tar");
  await runIn(current.root, "git", "archive", "--output", archive, commit);
  await runIn(root, "tar", "-xf", archive);
}

/** One by one, because a link to the whole of node_modules would bring the checkout's own workspaces with it. */
function linkPackages(root: string): void {
  function link(name: string, target: string): void {
    const path = join(root, "node_modules", name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(target, path);
  }
  const installed = join(current.root, "node_modules");
  for (const name of readdirSync(installed)) if (name !== "@quern") link(name, join(installed, name));
  for (const folder of readdirSync(join(root, "packages"))) {
    const workspace = join(root, "packages", folder);
    link(JSON.parse(readFileSync(join(workspace, "package.json"), "utf8")).name, workspace);
  }
}
