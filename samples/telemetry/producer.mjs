// Stands for another system. It knows nothing of Quern, and appends a line for each reading to a file.
import { appendFileSync } from "node:fs";

const lines = ["pump,61", "fan,20", "pump,64", "fan,21", "pump,93"];
for (const line of lines) appendFileSync(process.argv[2], `${line}\n`);
