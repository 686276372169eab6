import { postgres } from "@quern/providers/postgres";
import { describeConformance } from "@quern/testing/conformance";
import { Pool } from "pg";
import { afterAll, beforeAll, describe, it } from "vitest";
import { postgresServer } from "../servers/postgres.ts";
import type { TestServer } from "../servers/server.ts";

describe.runIf(postgresServer.available())("postgres", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await postgresServer.start();
  });
  afterAll(() => server?.stop());

  describeConformance({ describe, it }, ["membership", "state", "reminders", "journals", "directory"], {
    backEnd: () => postgres({ url: server.url }),
    maxRecordBytes: 16 * 1024 * 1024,
  });

  describe("through the application's pool", () => {
    let pool: Pool;
    beforeAll(() => {
      pool = new Pool({ connectionString: server.url });
    });
    afterAll(() => pool.end());

    describeConformance({ describe, it }, ["membership", "state"], {
      backEnd: () => postgres({ pool, transactionPooler: true }),
      maxRecordBytes: 16 * 1024 * 1024,
    });
  });
});
