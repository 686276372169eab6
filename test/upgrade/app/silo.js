import { sqlite } from "quern/providers/sqlite";
import { siloBuilder } from "quern/silo";
import { obey } from "./commands.js";
import { addGrains } from "./grains.js";

obey({
  async start(path, options) {
    const silo = await addGrains(siloBuilder(options).use(sqlite({ path }))).run();
    // The process then ends only if the silo has left nothing open.
    void silo.closed.finally(() => process.channel.unref());
    return silo.address;
  },
});
