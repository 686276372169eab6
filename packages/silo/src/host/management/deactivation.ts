import { type GrainAddress, MANAGE_TIMEOUT_MS } from "@quern/client/features/management";
import { InvalidArgumentError, messageOf, SiloUnavailableError, UnknownGrainTypeError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";
import type { Catalog } from "../../grains/catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";

interface DeactivationNeeds {
  readonly cluster: ClusterRing;
  readonly catalog: Catalog;
  readonly peers: Peers;
}

const DEACTIVATE = "management.deactivate";
const grainAddress = optionsObject({ grainType: v.string(), key: v.string() });

/** Gives the function that ends a grain wherever it lives. It asks every silo, since a call would activate the grain. */
export function grainDeactivation({ cluster, catalog, peers }: DeactivationNeeds): (grain: unknown) => Promise<void> {
  peers.handle(DEACTIVATE, async (grain) => {
    const { grainType, key } = grain as GrainAddress;
    const activations = catalog.types.get(grainType)?.activationsOf(key) ?? [];
    await Promise.all(activations.map((activation) => activation.deactivate("requested")));
    return activations.length > 0;
  });
  return async (given) => {
    const grain = parseOptions("deactivate", grainAddress, given, InvalidArgumentError);
    const { grainType } = grain;
    const hosts = [...cluster.view.members.values()].filter(
      ({ id, grainTypes }) => cluster.isLive(id) && Object.hasOwn(grainTypes, grainType),
    );
    if (hosts.length === 0 || grainType.startsWith("$"))
      throw new UnknownGrainTypeError(`No running silo hosts the grain type ${JSON.stringify(grainType)}.`);
    const answers = hosts.map(({ id }) => peers.request(id, DEACTIVATE, grain, MANAGE_TIMEOUT_MS));
    const isStateless = hosts.some(({ grainTypes }) => grainTypes[grainType]?.isStateless);
    // Any other grain has one activation: once that is found, a silo that does not answer does not matter.
    const found = Promise.any(answers.map(async (answer) => ((await answer) && !isStateless) || Promise.reject()));
    await found
      .catch(() => Promise.all(answers))
      .catch((cause: unknown) => {
        const message = `The grain may still be active, on a silo that could not be asked: ${messageOf(cause)}`;
        throw new SiloUnavailableError(message, { cause, outcome: "unknown" });
      });
  };
}
