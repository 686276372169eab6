import { packWire } from "@quern/core/codec";
import type { ReminderOptions } from "@quern/core/time";
import { expect, it } from "vitest";
import { scheduleOf } from "./schedule.ts";
import { effectOf, type Occasion, unpackSetting } from "./setting.ts";

/** Never regenerated: commits have stored drafts like it. */
const DRAFT_1 =
  "hKZmb3JtYXQBpGRhdGGGpm5leHRBdM0H0KhwZXJpb2RNc80B9KVzdGFydKdpbiAxMDAwqmdlbmVyYXRpb26hZ6dwYXlsb2FkoXCoZmFpbHVyZXMAqG9jY2FzaW9uqmFjdGl2YXRpb26mbWFkZUF0zQPo";

it("opens a draft of format 1, and refuses a later one", () => {
  expect(unpackSetting(Buffer.from(DRAFT_1, "base64"), "r")).toMatchObject({
    data: { nextAt: 2_000, periodMs: 500, start: "in 1000", generation: "g", payload: "p", failures: 0 },
    occasion: "activation",
    madeAt: 1_000,
  });
  expect(() => unpackSetting(packWire({ format: 2 }), "r")).toThrow(/later release/);
});

it.each<[ReminderOptions, Occasion, number, string]>([
  [{ periodMs: 500 }, "other", 1_800, "keep"],
  [{ periodMs: 500, dueMs: 100 }, "activation", 1_800, "keep"],
  [{ periodMs: 500, dueMs: 100 }, "other", 1_800, "replace"],
  [{ at: 2_000 }, "activation", 2_100, "keep"],
  [{ at: 3_000 }, "activation", 2_100, "replace"],
  [{ dueMs: 100 }, "activation", 2_100, "keep"],
  [{ dueMs: 100 }, "activation", 1_800, "replace"],
])("judges %j (%s, at %i) against a record that does not say how it began", (options, occasion, madeAt, effect) => {
  const rest = { payload: undefined, failures: 0 };
  const stored = { nextAt: 2_000, periodMs: options.periodMs, generation: "old", ...rest };
  const data = { ...scheduleOf(options, madeAt), generation: "new", ...rest };
  expect(effectOf({ data, occasion, madeAt }, stored)).toBe(effect);
});
