/** A key or a message must not be able to move the cursor or fake a line. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Turns one of pino's JSON lines into text for a terminal. */
export function readableLine(json: string): string {
  const {
    level,
    time,
    msg,
    err,
    pid: _pid,
    hostname: _hostname,
    ...fields
  } = JSON.parse(json) as Record<string, unknown>;
  const pairs = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  const head = `${new Date(time as number).toISOString().slice(11, 23)} ${String(level).toUpperCase().padEnd(5)}`;
  const { stack, message } = (err ?? {}) as { stack?: string; message?: string };
  const trace = (stack ?? message)?.split("\n").map((line) => `    ${printable(line)}\n`) ?? [];
  return `${head} ${printable(`${String(msg)}${pairs.join("")}`)}\n${trace.join("")}`;
}
