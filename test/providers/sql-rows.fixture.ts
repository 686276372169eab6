import { silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import type { BackEnd, RecordAddress, RowChange, StateStore, StateWrite } from "@quern/core/stores";
import { onTestFinished } from "vitest";

export interface OpenedState {
  readonly state: StateStore;
  readonly warnings: string[];
  readonly close: () => Promise<void>;
}

export async function openState(backEnd: BackEnd): Promise<OpenedState> {
  const warnings: string[] = [];
  const log = { ...silentLogger, warn: (_fields: object, message: string) => void warnings.push(message) };
  const opened = await backEnd.open({ roles: ["state"], clock: systemClock, random: systemRandom, log });
  onTestFinished(() => opened.close());
  return { state: opened.state as StateStore, warnings, close: () => opened.close() };
}

export const at = (key: string): RecordAddress => ({ serviceId: "shop", grainType: "Ledger", key, name: "entries" });

export const rowKey = (number: number): Uint8Array => Buffer.from(String(number).padStart(8, "0"));

export function writeOf(key: string, expectedEtag: string | undefined, rows?: readonly RowChange[]): StateWrite {
  return { address: at(key), expectedEtag, change: { is: "put", data: "record" }, rows };
}

/** Gives the etags of writes that must all succeed. */
export async function written(state: StateStore, ...writes: StateWrite[]): Promise<(string | undefined)[]> {
  return (await state.write(writes)).map((result) => {
    if (result.is === "written") return result.etag;
    throw result.is === "failed" ? result.error : new Error("A write met a conflict.");
  });
}
