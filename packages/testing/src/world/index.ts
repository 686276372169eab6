export { SeededRandom } from "./seeded-random.ts";
export type { SimulatedProcess } from "./simulated-process.ts";
export {
  STORE_EFFECTS,
  type StoreCall,
  type StoreEffect,
  type StoreFault,
  type StoreFaultRule,
} from "./store-faults.ts";
export { World } from "./world.ts";
