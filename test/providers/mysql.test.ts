import { mysql } from "@quern/providers/mysql";
import { describeConformance } from "@quern/testing/conformance";
import { createPool, type Pool } from "mysql2/promise";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { mysqlServer } from "../servers/mysql.ts";
import type { TestServer } from "../servers/server.ts";

describe.runIf(mysqlServer.available())("mysql", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await mysqlServer.start();
  });
  afterAll(() => server?.stop());

  describeConformance({ describe, it }, ["membership", "state", "reminders", "journals"], {
    backEnd: () => mysql({ url: server.url }),
    maxRecordBytes: 4 * 1024 * 1024,
  });

  describe("through a pool that is set to give other shapes of rows", () => {
    let pool: Pool;
    beforeAll(() => {
      pool = createPool({ uri: server.url, rowsAsArray: true, namedPlaceholders: true, typeCast: () => "cast" });
    });
    afterAll(() => pool.end());

    describeConformance({ describe, it }, ["membership", "state"], {
      backEnd: () => mysql({ pool }),
      maxRecordBytes: 4 * 1024 * 1024,
    });
  });
});

describe("a MySQL URL", () => {
  const at = (query: string) => () => mysql({ url: `mysql://user:secret@127.0.0.1/shop?${query}` });

  it.each(["ssl-mode=REQUIRED", "sslaccept=strict", "useSSL=true", "tls=true"])(
    "is refused if it asks for TLS with %s, which the driver ignores",
    (query) => expect(at(query)).toThrow(/would connect unencrypted/),
  );

  it.each(['ssl={"verifyIdentity":true}', "ssl-mode=DISABLED", "charset=utf8mb4"])("may have %s", (query) =>
    expect(at(query)).not.toThrow(),
  );
});
