export type {
  DeadLetterInfo,
  DeadLetterQuery,
  LetterCursor,
  LetterPage,
  LetterQuestion,
  LetterRequest,
  ListedLetter,
} from "./dead-letters.ts";
export {
  type ActivationInfo,
  type ContractOutline,
  type GrainAddress,
  MANAGE,
  MANAGE_TIMEOUT_MS,
  type Management,
  managementThrough,
  type SiloInfo,
  type SiloStatistics,
} from "./management.ts";
