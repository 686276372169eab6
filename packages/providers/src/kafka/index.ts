export { kafka } from "./kafka.ts";
export { type KafkaAccess, type KafkaOptions, kafkaOptionsSchema } from "./options.ts";
export { type KafkaSinkOptions, kafkaSink } from "./sink.ts";
export { type KafkaSourceOptions, kafkaSource } from "./source.ts";
