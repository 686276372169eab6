import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { Writable } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { joinAddress } from "@quern/client/transport/grpc";
import { messageOf, StartupError } from "@quern/core/errors";

/** A Fetch-style handler. Hono mounts one with `app.mount(path, handler)`. */
export type Handler = (request: Request) => Promise<Response>;

/** Where to listen. */
export interface ServeOptions {
  /** Default "127.0.0.1". */
  readonly host?: string;
  /** Default 0, which picks a free port. */
  readonly port?: number;
}

/** A listening HTTP server. */
export interface WebServer extends AsyncDisposable {
  /** Such as "http://127.0.0.1:8080". */
  readonly url: string;
  /** Gives requests under way a second, and then cuts every connection. */
  close(): Promise<void>;
}

const CLOSE_GRACE_MS = 1_000;

/**
 * The adapter cancels a body only if the connection closes after it has begun to send it. The events of a client that
 * left any sooner would be waited for without end.
 */
function endingWith(connection: Writable, answer: Response): Response {
  if (answer.body === null || !answer.headers.get("content-type")?.startsWith("text/event-stream")) return answer;
  const reader = (answer.body as ReadableStream<Uint8Array>).getReader();
  const cancel = (): void => void reader.cancel().catch(() => {});
  if (connection.destroyed) cancel();
  else connection.once("close", cancel);
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const { done, value } = await reader.read();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  return new Response(new ReadableStream({ pull, cancel }, { highWaterMark: 0 }), answer);
}

/** Adapts a handler to `node:http`, and to Express's `app.use(path, ...)`. */
export function nodeListener(handler: Handler): (request: IncomingMessage, response: ServerResponse) => void {
  const listener = getRequestListener(async (request, { outgoing }) => endingWith(outgoing, await handler(request)), {
    overrideGlobalObjects: false,
  });
  return (request, response) => {
    const { body } = request as { body?: unknown };
    // express.json() has read the stream already, and the call must not go ahead with no arguments.
    if (body !== undefined && request.readableEnded)
      Object.assign(request, { rawBody: Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body)) });
    listener(request, response).catch(() => response.destroy());
  };
}

/** Serves a handler over plain HTTP. Beyond loopback, put TLS in front of it. */
export async function serve(handler: Handler, { host = "127.0.0.1", port = 0 }: ServeOptions = {}): Promise<WebServer> {
  const server = createServer(nodeListener(handler));
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    throw new StartupError(
      `Cannot serve HTTP on ${joinAddress(host, port)}: ${messageOf(cause)}. Choose another port.`,
      { cause },
    );
  }
  // A connection that could not be accepted, as when descriptors run out. The server goes on listening.
  server.on("error", () => {});
  const close = async (): Promise<void> => {
    const cutting = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
    await new Promise((resolve) => server.close(resolve));
    clearTimeout(cutting);
  };
  return {
    url: `http://${joinAddress(host, (server.address() as AddressInfo).port)}`,
    close,
    [Symbol.asyncDispose]: close,
  };
}
