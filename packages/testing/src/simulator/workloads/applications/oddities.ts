import type { SeededRandom } from "../../../world/index.ts";

function withThrowingGetter(name: string): Error {
  return Object.defineProperty(new Error("It has a getter."), name, {
    enumerable: true,
    get(): never {
      throw new Error(`The getter of ${name} threw.`);
    },
  });
}

const ODDITIES: readonly (() => unknown)[] = [
  () => new Error("An ordinary error."),
  () => undefined,
  () => null,
  () => Symbol("thrown"),
  () => Object.create(null),
  () => Object.freeze(new Error("It is frozen.")),
  () => new Error("Half a pair: \udc00"),
  ...["message", "stack", "cause", "code", "name"].map((name) => () => withThrowingGetter(name)),
  () => {
    const error = new Error("It is its own cause.");
    return Object.assign(error, { cause: error });
  },
  () => {
    const revocable = Proxy.revocable({}, {});
    revocable.revoke();
    return revocable.proxy;
  },
];

/** Throws something that is hard to read, copy or print. */
export function throwOddity(random: SeededRandom): never {
  throw random.pick(ODDITIES)();
}
