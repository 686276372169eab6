export { type AccessRule, accessPolicy } from "./access-policy.ts";
export { type Authenticate, type Authenticated, Authentication, type ClientCredentials } from "./authentication.ts";
export { type RateLimitOptions, rateLimit } from "./rate-limit.ts";
