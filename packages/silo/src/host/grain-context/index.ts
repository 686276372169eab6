export { ActivationContext, type ContextNeeds } from "./activation-context.ts";
