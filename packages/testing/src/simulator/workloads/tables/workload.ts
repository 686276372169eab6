import { withOptions } from "@quern/core";
import { sleep } from "@quern/core/environment";
import { type CallRecord, checkLinearizable, type Operation, type Violation } from "../../../checkers/index.ts";
import type { MadeCall } from "../../history.ts";
import type { Caller, Workload } from "../../workload.ts";
import { untilNoneLeft } from "../eventually.ts";
import { WatchedStorage } from "../watched-storage.ts";
import { strikeNextWrite } from "../write-faults.ts";
import { type Input, isStoring, type Request, SLOTS, shelfModel } from "./model.ts";
import { drawRequest, type Habits } from "./requests.ts";
import { Label, Shelf, ShelfGrain, type ShelfRow } from "./shelf-grain.ts";

const KEYS = ["a", "b"];

/** A value and its tables, under every operation. Each grain's history must fit a model, and so must the stored rows. */
export const tables: Workload = {
  name: "tables",
  testSeeds: 25,
  start(simulation) {
    const { random, history } = simulation;
    const habits: Habits = {
      isTight: random.chance(0.5),
      isReentrant: random.chance(0.5),
      slots: random.pick([4, 30, SLOTS]),
    };
    const leaving = random.pick([0, 0.05, 0.3]);
    const striking = random.pick([0, 0, 0.2]);
    const storage = new WatchedStorage(simulation, habits.isTight ? "tight" : "ample");
    const inputs = new Map<number, Input>();
    const intended = new Map<number, string>();
    const violations: Violation[] = [];
    simulation.trace(`Habits: ${JSON.stringify(habits)}`);

    const ask = ({ name, grains }: Caller, key: string, request: Request): MadeCall =>
      history.call(name, key, (id) => {
        const shelf = grains.getGrain(Shelf, key);
        inputs.set(id, { id, request });
        simulation.trace(`call ${id} is ${JSON.stringify(request)}`);
        // The receipts of keys then share the room in a write with the tables.
        const keyed =
          request.is === "commit" && random.chance(0.7) ? withOptions(shelf, { idempotencyKey: `${id}` }) : shelf;
        return keyed.serve(id, random.chance(leaving));
      });
    const answer = async (caller: Caller, key: string, request: Request): Promise<unknown> => {
      const { record, ended } = ask(caller, key, request);
      await ended;
      if (record.outcome !== "ok") throw record.error;
      return record.result;
    };
    const operationsOf = ({ id, outcome, result, invokedAt, returnedAt }: CallRecord): Operation<Input, string>[] => {
      const input = inputs.get(id) as Input;
      // Of two activations, one may read what is stale. Its writes still fail.
      if (simulation.wasSplit && !isStoring(input.request)) return [];
      if (outcome === "ok") return [{ input, output: { value: result as string }, invokedAt, returnedAt }];
      const value = outcome === "unknown" ? intended.get(id) : undefined;
      return value === undefined ? [] : [{ input, output: { value }, invokedAt, returnedAt: Infinity }];
    };
    const checkHistory = (key: string): Violation[] => {
      const verdict = checkLinearizable(
        shelfModel,
        history.calls.filter(({ grain }) => grain === key).flatMap(operationsOf),
      );
      if (verdict.is === "linearizable") return [];
      const stuck = verdict.is === "violated" ? verdict.stuckAt : undefined;
      const detail = stuck
        ? `No order explains call ${stuck.input.id} (${stuck.input.request.is}).`
        : "The search gave up.";
      return [{ rule: "a value and its tables are linearizable", detail: `${key}: ${detail}` }];
    };
    const checkStoredRows = async (caller: Caller, key: string): Promise<void> => {
      // After this, no write that timed out can land.
      await answer(caller, key, { is: "write", changes: [] });
      await untilNoneLeft(caller, () => storage.unfinishedWork());
      for (const table of ["numbers", "pairs"] as const) {
        const listed = await answer(caller, key, { is: "list", listing: { table, reverse: false } });
        const rows = (storage.tableRowsOf(Shelf.name, key, Label) as ShelfRow[]).filter((row) => row.table === table);
        const stored = rows
          .sort((a, b) => a.slot - b.slot)
          .map(({ slot, id }) => `${slot}=${id}`)
          .join();
        if (stored !== listed)
          violations.push({
            rule: "the stored rows are the table's",
            detail: `${key} lists ${String(listed)}, and has ${stored}.`,
          });
      }
    };

    return {
      configureSilo(builder, host) {
        const needs = {
          inputOf: (id: number) => inputs.get(id) as Input,
          pause: () => sleep(host.environment.clock, 1_000),
          onStoring: (id: number, output: string) => void intended.set(id, output),
        };
        builder
          .addStorage("default", host.connect(storage.backEnd))
          .addGrainFactory(Shelf, (context) => new ShelfGrain(context, needs), {
            reentrant: habits.isReentrant,
            idleMs: random.pick([500, 600_000]),
          });
      },
      async act(caller) {
        const key = random.pick(KEYS);
        const calls: Promise<void>[] = [];
        const effect = random.pick(["fail", "fail", "land-then-fail", "land-late"] as const);
        if (simulation.mayHarm && random.chance(striking))
          strikeNextWrite(simulation, key, effect, random.magnitude(1, 15_000));
        for (let count = random.pick([1, 1, 2, 5]); count > 0; count--) {
          calls.push(ask(caller, key, drawRequest(random, habits)).ended);
          if (count > 1 && random.chance(0.5)) await caller.sleep(random.magnitude(0.1, 20));
        }
        await Promise.all(calls);
      },
      async finish(caller) {
        for (const process of simulation.cluster.processes) process.wallSkewMs = 600_000;
        const unfinished = await untilNoneLeft(caller, () => storage.unfinishedWork());
        if (unfinished.length > 0)
          violations.push({ rule: "cleared rows go by themselves", detail: unfinished.join(", ") });
        for (const key of KEYS) await checkStoredRows(caller, key);
      },
      check: () => [...violations, ...storage.violations, ...KEYS.flatMap(checkHistory)],
    };
  },
};
