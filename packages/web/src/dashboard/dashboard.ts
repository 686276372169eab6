import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { readFile } from "node:fs/promises";
import { ConfigError, messageOf } from "@quern/core/errors";
import type { Plugin, Silo } from "@quern/silo";
import { RunningSilo } from "@quern/silo/host/builder";
import { type Context, Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { bearerToken } from "../access/index.ts";
import { type Handler, type ListeningOptions, servingPlugin } from "../serving/index.ts";
import { storedState } from "./stored-state.ts";

/** Who may see the dashboard, and what. */
export interface DashboardAccess {
  /** At least 12 characters. Open the page once with `?token=...`, or send it as a bearer token. */
  readonly token?: string | undefined;
  /** For a dashboard behind authentication of your own. */
  readonly insecureAllowAnyone?: boolean;
  /** Lets it show any grain's stored state; default false. */
  readonly showState?: boolean;
}

/** What `dashboard` takes. Without a token, one is made, and is part of the URL that `onListening` gets. */
export interface DashboardOptions extends DashboardAccess, ListeningOptions {}

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};
const TYPES: Readonly<Record<string, string>> = { html: "text/html", css: "text/css", js: "text/javascript" };

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

async function asset(context: Context, path: string): Promise<Response> {
  const text = await readFile(new URL(`../../${path}`, import.meta.url), "utf8").catch(() => undefined);
  if (text === undefined) return context.notFound();
  return context.body(text, 200, { "content-type": `${TYPES[path.split(".").pop() as string]}; charset=utf-8` });
}

/** The dashboard of the silo's whole cluster, to mount at a path that ends in a slash. */
export function dashboardHandler(
  silo: Silo,
  { token, insecureAllowAnyone = false, showState = false }: DashboardAccess,
): Handler {
  if (!insecureAllowAnyone && !(typeof token === "string" && token.length >= 12)) {
    throw new ConfigError('The dashboard needs a "token" of at least 12 characters, or "insecureAllowAnyone".');
  }
  // A silo that rejoins has new ones.
  const features = (): ReturnType<typeof RunningSilo.featuresOf> => RunningSilo.featuresOf(silo);
  const expected = digest(token ?? "");
  // Cookies are shared by all ports of a host, so each token has a name of its own.
  const cookie = `quern-${digest(`name ${token}`).toString("hex").slice(0, 8)}`;
  const matches = (given: string | undefined): boolean =>
    given !== undefined && timingSafeEqual(digest(given), expected);
  const app = new Hono();
  app.use(async (context, next) => {
    const { req } = context;
    for (const [name, value] of Object.entries(HEADERS)) context.header(name, value);
    if (matches(req.query("token")))
      setCookie(context, cookie, token as string, {
        httpOnly: true,
        sameSite: "Strict",
        secure: req.url.startsWith("https:"),
      });
    else if (!insecureAllowAnyone && !matches(getCookie(context, cookie)) && !matches(bearerToken(req.raw)))
      return context.text("Open this page with ?token=...\n", 401);
    return next();
  });
  app.get("/", (context) => asset(context, "page/index.html"));
  app.get("/style.css", (context) => asset(context, "page/style.css"));
  app.get("/:script{[a-z-]+\\.js}", (context) => asset(context, `dist/page/${context.req.param("script")}`));
  app.get("/api/overview", async (context) => {
    const { runtime, management } = features();
    const [silos, samples] = await Promise.all([management.silos(), management.samples()]);
    return context.json({ clusterId: runtime.settings.clusterId, showState, silos, samples });
  });
  app.get("/api/reminders", async (context) =>
    context.json((await features().reminders.upcoming(30)).filter(({ name }) => !name.startsWith("$"))),
  );
  app.get("/api/state", async (context) => {
    if (!showState) return context.json({ error: 'Showing state is off. Switch it on with "showState".' }, 403);
    const { runtime, management } = features();
    const contract = (await management.contracts()).find(({ name }) => name === context.req.query("type"));
    return context.json(await storedState(runtime.storage, contract, context.req.query("key") ?? ""));
  });
  app.onError((error, context) => context.json({ error: messageOf(error) }, 500));
  return async (request) => app.fetch(request);
}

/** A plugin that serves the dashboard. One silo of a cluster needs it. */
export function dashboard(options: DashboardOptions = {}): Plugin {
  const token = options.insecureAllowAnyone ? undefined : (options.token ?? randomBytes(18).toString("base64url"));
  const isMade = token !== undefined && options.token === undefined;
  const announce =
    options.onListening ??
    ((url: string): void => void (isMade && process.stderr.write(`Quern's dashboard: ${url}\n`)));
  const onListening = (url: string): void => announce(isMade ? `${url}/?token=${token}` : url);
  return servingPlugin("quern-dashboard", { ...options, onListening }, (silo) =>
    dashboardHandler(silo, { ...options, token }),
  );
}
