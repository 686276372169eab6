import { createTableSql, type Dialect } from "../sql/index.ts";

/** INSERT IGNORE would hide other errors too, so this only tells the driver to read "duplicate key" as "no change". */
export const IF_ABSENT = "/* if absent */";

export function mysqlDialect(prefix: string): Dialect {
  const table = (name: string): string => `${prefix}${name}`;
  return {
    product: "MySQL",
    types: {
      // Even the _bin collations ignore trailing spaces, and they take four bytes of an index for each character.
      exactText: (maxBytes) => `VARBINARY(${maxBytes})`,
      exactBytes: (maxBytes) => `VARBINARY(${maxBytes})`,
      text: "LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
      bytes: "LONGBLOB",
      integer: "BIGINT",
    },
    table,
    byPrimaryKey: "FORCE INDEX (PRIMARY)",
    pageLimit: "LIMIT ?",
    preamble: [],
    createTable(definition) {
      const indexes = Object.entries(definition.indexes ?? {}).map(([name, columns]) => `INDEX ${name} (${columns})`);
      // The older row formats allow only 767 bytes in an indexed column.
      return [`${createTableSql(table(definition.name), definition, indexes)} ENGINE = InnoDB ROW_FORMAT = DYNAMIC`];
    },
    ifAbsent: IF_ABSENT,
    orUpdate: () => "ON DUPLICATE KEY UPDATE",
    inserted: (column) => `VALUES(${column})`,
    // As bytes, so that the connection's character set cannot change it.
    selectText: (column) => `CAST(${column} AS BINARY) AS ${column}`,
  };
}
