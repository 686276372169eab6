import { open } from "node:fs/promises";
import type { LogMessage, LogSource } from "quern";

/** A source of one's own: the lines of a file, with byte offsets as positions. `redisSource` would go in its place. */
export function lineSource(path: string): LogSource {
  return {
    kind: "file",
    type: "log",
    async open() {
      const file = await open(path);
      return {
        partitions: async () => ["lines"],
        end: async () => String((await file.stat()).size),
        async cursor(_partition, after) {
          let offset = Number(after ?? 0);
          return {
            async read({ maxBytes }) {
              const { buffer, bytesRead } = await file.read(Buffer.alloc(maxBytes), 0, maxBytes, offset);
              const messages: LogMessage[] = [];
              let rest = buffer.subarray(0, bytesRead);
              // A line that is not finished yet is left for the next read.
              for (let end = rest.indexOf("\n"); end >= 0; end = rest.indexOf("\n")) {
                messages.push({ data: rest.subarray(0, end), position: String((offset += end + 1)) });
                rest = rest.subarray(end + 1);
              }
              if (rest.length === maxBytes) throw new Error(`A line of ${path} takes over ${maxBytes} bytes.`);
              return { messages };
            },
            close: async () => {},
          };
        },
        close: () => file.close(),
      };
    },
  };
}
