import { clientBuilder } from "quern/client";
import { audit } from "./audit.js";
import { obey } from "./commands.js";
import { Book, Metronome } from "./contracts.js";
import { Following } from "./following.js";
import { Load } from "./load.js";
import { traffic } from "./traffic.js";

let client;
let load;
let following;

function siloOfBook(key) {
  return client
    .getGrain(Book, key)
    .silo()
    .catch(() => null);
}

obey({
  async connect(gateways) {
    client = await clientBuilder({ gateways }).connect();
    load = new Load(client);
    following = new Following(client);
  },
  kinds: () => Object.keys(traffic),
  start: (kind) => load.start(kind),
  stop: (kinds) => load.stop(kinds),
  routes: () => load.routes,
  forgetRoutes: () => load.forgetRoutes(),
  failures: () => load.failures,
  audit: () => audit(client, load.calls),
  booksWrittenOn: (address) => load.booksWrittenOn(address),
  silosOfBooks: (keys) => Promise.all(keys.map(siloOfBook)),
  following: (method, ...args) => following[method](...args),
  followingFailures: () => following.failures,
  startMetronome: () => client.getGrain(Metronome, "only").start(),
  metronomeTicks: () => client.getGrain(Metronome, "only").ticks(),
});
