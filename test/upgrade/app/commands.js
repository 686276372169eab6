// How the test drives a program. This folder runs unchanged on every release: keep it to the oldest one's public API.
import { Session } from "node:inspector";
import { fileURLToPath } from "node:url";

/** Every file that the engine has compiled, and the one that a package's name resolves to. */
function loadedCode(packageName) {
  const files = [];
  const session = new Session();
  session.connect();
  session.on("Debugger.scriptParsed", ({ params: { url } }) => {
    if (url.startsWith("file:")) files.push(fileURLToPath(url));
  });
  session.post("Debugger.enable");
  session.disconnect();
  return { files, entry: fileURLToPath(import.meta.resolve(packageName)) };
}

export function obey(commands) {
  const all = { ...commands, loadedCode };
  // The test is gone, perhaps since before this program had loaded.
  process.once("disconnect", () => process.exit(1));
  if (!process.connected) process.exit(1);
  process.on("message", ({ id, command, args }) => {
    Promise.resolve()
      .then(() => all[command](...args))
      .then(
        (value) => process.send({ id, value }),
        (error) => process.send({ id, error: error.stack }),
      );
  });
}
