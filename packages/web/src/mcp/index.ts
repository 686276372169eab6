import type { CallingSurface } from "@quern/client/host/surface";
import { loadPeer, parseOptions } from "@quern/core/option-parsing";
import type { Handler } from "../serving/index.ts";
import { type McpOptions, mcpOptions } from "./options.ts";

export type { McpOptions } from "./options.ts";

function transports(): Promise<typeof import("./transports.ts")> {
  return loadPeer("An MCP server", "@modelcontextprotocol/sdk", () => import("./transports.ts"));
}

/** An MCP server over streamable HTTP. It authenticates as `httpGateway` does, and needs `@modelcontextprotocol/sdk`. */
export async function mcpHandler(source: CallingSurface, options: McpOptions = {}): Promise<Handler> {
  return (await transports()).httpHandler(source, parseOptions("mcpHandler", mcpOptions, options));
}

/** Serves MCP on standard input and output, until the input ends. On a silo, `token` goes to `authenticateClients`. */
export async function serveMcpStdio(
  source: CallingSurface,
  { token, ...options }: McpOptions & { readonly token?: string } = {},
): Promise<void> {
  return (await transports()).serveStdio(source, parseOptions("serveMcpStdio", mcpOptions, options), token);
}
