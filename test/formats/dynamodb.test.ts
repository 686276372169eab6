import {
  type AttributeValue,
  CreateTableCommand,
  DescribeTableCommand,
  DynamoDBClient,
  PutItemCommand,
} from "@aws-sdk/client-dynamodb";
import { dynamoDb } from "quern/providers/dynamodb";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { freshName, open } from "../providers/cloud/opening.ts";
import { dynaliteAccess, dynaliteServer } from "../servers/dynalite.ts";
import { expectStoredState, fixtureRows } from "./cloud-contents.ts";

/** In DynamoDB's own JSON, where bytes are base64. */
type StoredItem = Record<string, { S: string } | { N: string } | { B: string }>;

function itemOf(stored: StoredItem): Record<string, AttributeValue> {
  return Object.fromEntries(
    Object.entries(stored).map(([name, value]) => [name, "B" in value ? { B: Buffer.from(value.B, "base64") } : value]),
  );
}

describe.runIf(dynaliteServer.available())("a DynamoDB table of schema version 1", () => {
  it("gives its state", async () => {
    const server = await dynaliteServer.start();
    onTestFinished(() => server.stop());
    const client = new DynamoDBClient(dynaliteAccess(server.url));
    onTestFinished(() => client.destroy());
    const TableName = freshName();
    await client.send(
      new CreateTableCommand({
        TableName,
        BillingMode: "PAY_PER_REQUEST",
        AttributeDefinitions: ["pk", "sk"].map((AttributeName) => ({ AttributeName, AttributeType: "S" })),
        KeySchema: [
          { AttributeName: "pk", KeyType: "HASH" },
          { AttributeName: "sk", KeyType: "RANGE" },
        ],
      }),
    );
    const status = async () => (await client.send(new DescribeTableCommand({ TableName }))).Table?.TableStatus;
    await vi.waitFor(async () => expect(await status()).toBe("ACTIVE"), 30_000);
    for (const stored of fixtureRows<StoredItem>("dynamodb-schema-1.json")) {
      await client.send(new PutItemCommand({ TableName, Item: itemOf(stored) }));
    }

    const { state } = await open(dynamoDb({ ...dynaliteAccess(server.url), table: TableName, setUp: false }));
    await expectStoredState(state);
  });
});
