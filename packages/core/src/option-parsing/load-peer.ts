import { ConfigError, messageOf } from "../errors/index.ts";

function isMissing(packageName: string, error: unknown): boolean {
  const code = (error as { readonly code?: unknown } | undefined)?.code;
  if (code !== "ERR_MODULE_NOT_FOUND" && code !== "MODULE_NOT_FOUND") return false;
  // The same codes are raised when the package is there and something that it needs is not.
  return /['"]([^'"]+)['"]/.exec(messageOf(error))?.[1]?.concat("/").startsWith(`${packageName}/`) ?? false;
}

/** Loads an optional peer dependency, or says how to install it. `user` starts that sentence. */
export async function loadPeer<Module>(
  user: string,
  packageName: string,
  load: () => Promise<Module>,
  Failure: new (message: string, options: { cause: unknown }) => Error = ConfigError,
): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    const fault = isMissing(packageName, cause) ? "is not installed" : `could not be loaded (${messageOf(cause)})`;
    throw new Failure(
      `${user} needs the package "${packageName}", which ${fault}. Install it with: npm install ${packageName}`,
      { cause },
    );
  }
}
