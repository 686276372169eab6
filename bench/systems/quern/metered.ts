import type { BackEnd } from "quern";

/** Tells `onWrite` the bytes of each write: its record, and the keys and data of its rows. */
export function metered(backEnd: BackEnd, onWrite: (grainKey: string, bytes: number) => void): BackEnd {
  return {
    ...backEnd,
    async open(options) {
      const opened = await backEnd.open(options);
      const { state } = opened;
      if (state === undefined) return opened;
      const write = state.write.bind(state);
      state.write = (writes) => {
        for (const { address, change, rows = [] } of writes) {
          let bytes = change.is === "put" ? Buffer.byteLength(change.data) : 0;
          for (const { key, data = "" } of rows) bytes += key.length + Buffer.byteLength(data);
          onWrite(address.key, bytes);
        }
        return write(writes);
      };
      return opened;
    },
  };
}
