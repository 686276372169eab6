export { type RedisClient, type RedisOptions, type RedisServerOptions, redisOptionsSchema } from "./options.ts";
export { redis } from "./redis.ts";
export { type RedisSinkOptions, redisSink } from "./sink.ts";
export { type RedisSourceOptions, redisSource } from "./source.ts";
