import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { WebStandardStreamableHTTPServerTransport as HttpTransport } from "@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js";
import { CancelledNotificationSchema, ErrorCode } from "@modelcontextprotocol/sdk/types.js";
import type { CallingSurface } from "@quern/client/host/surface";
import type { CallerIdentity } from "@quern/core/calls";
import { deferred } from "@quern/core/environment";
import { bearerToken, bodyText, Entrance, exposedMethods } from "../access/index.ts";
import type { Handler } from "../serving/index.ts";
import type { McpSettings } from "./options.ts";
import { createServer } from "./server.ts";
import { toolsOf } from "./tools.ts";

interface Session {
  readonly transport: HttpTransport;
  identity: CallerIdentity | undefined;
  /** The requests of a batch share one response, which no single one of them may end. */
  sendsBatches: boolean;
}

const MAX_SESSIONS = 1_000;

function refusal(status: number, message: string, code: number = -32_000): Response {
  const headers: Record<string, string> = status === 401 ? { "www-authenticate": "Bearer" } : {};
  return Response.json({ jsonrpc: "2.0", id: null, error: { code, message } }, { status, headers });
}

async function post(session: Session, request: Request, body: string): Promise<Response> {
  let parsedBody: unknown;
  try {
    parsedBody = JSON.parse(body);
  } catch {
    return refusal(400, "The request is not valid JSON.", ErrorCode.ParseError);
  }
  session.sendsBatches ||= Array.isArray(parsedBody);
  // Left to read the body, the SDK would apply a limit of its own.
  const response = await session.transport.handleRequest(request, { parsedBody });
  // A cancelled request is never answered, and the SDK would keep its connection for as long as the session.
  const cancelled = CancelledNotificationSchema.safeParse(parsedBody).data?.params.requestId;
  if (cancelled !== undefined && response.ok && !session.sendsBatches) session.transport.closeSSEStream(cancelled);
  return response;
}

/** Sessions are what lets a cancellation, which is a request of its own, find its call. */
export function httpHandler(
  source: CallingSurface,
  { expose, name, resources, allowedOrigins, maxBodyBytes }: McpSettings,
): Handler {
  const entrance = new Entrance(source);
  const tools = toolsOf(exposedMethods(expose));
  /** The least recently used first. */
  const sessions = new Map<string, Session>();
  entrance.host.closing.addEventListener("abort", () => sessions.forEach(({ transport }) => void transport.close()));

  async function begin(identity: CallerIdentity | undefined): Promise<Session> {
    const transport: HttpTransport = new HttpTransport({
      sessionIdGenerator: () => entrance.host.environment.random.id(),
      async onsessioninitialized(id) {
        if (sessions.set(id, session).size > MAX_SESSIONS) await sessions.values().next().value?.transport.close();
      },
    });
    const session: Session = { transport, identity, sendsBatches: false };
    const server = createServer({ entrance, tools, name, resources, identity: () => session.identity });
    server.onclose = () => sessions.delete(transport.sessionId ?? "");
    await server.connect(transport);
    return session;
  }

  return async (request) => {
    const origin = request.headers.get("origin");
    // The protocol requires this, against pages that rebind their own name to a local server.
    if (origin !== null && !allowedOrigins.includes(origin))
      return refusal(403, "That origin is not in allowedOrigins.");
    const admitted = await entrance.identify(bearerToken(request)).then(
      (identity) => ({ identity }),
      () => undefined,
    );
    if (admitted === undefined) return refusal(401, "Send a valid bearer token.");
    const id = request.headers.get("mcp-session-id");
    const session = id === null ? await begin(admitted.identity) : sessions.get(id);
    if (session === undefined || session.identity?.id !== admitted.identity?.id)
      return refusal(404, "There is no such session. Begin a new one.");
    session.identity = admitted.identity;
    if (id !== null && sessions.delete(id)) sessions.set(id, session);
    if (request.method !== "POST") return session.transport.handleRequest(request);
    const body = await bodyText(request, maxBodyBytes);
    if (body === undefined) return refusal(413, `A request takes at most ${maxBodyBytes} bytes (maxBodyBytes).`);
    return post(session, request, body);
  };
}

export async function serveStdio(
  source: CallingSurface,
  { expose, name, resources }: McpSettings,
  token: string | undefined,
): Promise<void> {
  const entrance = new Entrance(source);
  const identity = await entrance.identify(token);
  const server = createServer({
    entrance,
    tools: toolsOf(exposedMethods(expose)),
    name,
    resources,
    identity: () => identity,
  });
  const ended = deferred();
  const end = (): void => ended.resolve();
  let lastError: Error | undefined;
  server.onerror = (error) => void (lastError = error);
  // The SDK stops reading by itself, at a message that is too large for it.
  server.onclose = () => ended.reject(lastError ?? new Error("The MCP transport has closed."));
  process.stdin.on("close", end).on("end", end);
  // The host has gone. Unheard, the error would end the process.
  process.stdout.on("error", end);
  try {
    await server.connect(new StdioServerTransport());
    await ended.promise;
  } finally {
    await server.close();
    process.stdin.off("close", end).off("end", end);
    process.stdout.off("error", end);
  }
}
