import fs from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";
import { z } from "zod";
import { getAssetPath } from "../../../core/util/package-files.ts";
import type { Flow } from "./flow.ts";
import { authorizeRequest } from "./authorize.ts";
import type { Action } from "./protocol.ts";

export interface RouteContext {
  flow: Flow;
  token: string;
  embedIn: readonly string[];
  onPageConnect(): void;
}

const MAX_ACTION_LENGTH = 2 ** 20;

const ASSETS = new Map<string, [file: string, type: string]>([
  ["", ["index.html", "text/html"]],
  ["page.js", ["page.js", "text/javascript"]],
  ["page.css", ["page.css", "text/css"]],
  ["icon.svg", ["icon.svg", "image/svg+xml"]],
]);

// 'unsafe-inline' is required because xterm.js injects <style> elements.
const PAGE_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'";
const INTRODUCTION_POLICY =
  "sandbox allow-popups allow-popups-to-escape-sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:";

const dimensionSchema = z.int().min(1).max(2000);
const actionSchema: z.ZodType<Action> = z.discriminatedUnion("type", [
  z.object({ type: z.literal("tick"), session: z.int(), index: z.int(), ticked: z.boolean() }),
  z.object({ type: z.enum(["start", "retry", "skip", "cancel"]) }),
  z.object({ type: z.literal("input"), text: z.string() }),
  z.object({ type: z.literal("resize"), columns: dimensionSchema, rows: dimensionSchema }),
  z.object({ type: z.literal("answer"), id: z.int(), text: z.string() }),
]);

async function readAction(request: IncomingMessage): Promise<Action | undefined> {
  let body = "";
  for await (const text of request.setEncoding("utf8")) if (body.length <= MAX_ACTION_LENGTH) body += text as string;
  try {
    return body.length > MAX_ACTION_LENGTH ? undefined : actionSchema.parse(JSON.parse(body));
  } catch {
    return undefined;
  }
}

async function renderIntroductionPage(html: string): Promise<string> {
  const style = await fs.readFile(getAssetPath("wizard", "introduction.css"), "utf8");
  return `<!doctype html><title>Introduction</title><base target="_blank"><style>${style}</style>${html}`;
}

export async function handleRequest(
  request: IncomingMessage,
  response: ServerResponse,
  context: RouteContext,
): Promise<unknown> {
  const writeHead = (status: number, type = "text/plain", policy = PAGE_POLICY) =>
    response.writeHead(status, {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": `${policy}; frame-ancestors ${["'self'", ...context.embedIn].join(" ")}`,
      "referrer-policy": "same-origin",
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "x-dns-prefetch-control": "off",
    });

  const route = authorizeRequest(request, context.token);
  if (route === undefined) return writeHead(403).end("Forbidden. Open the exact URL that fitout printed.\n");
  if (request.method === "POST" && route === "action") {
    const action = await readAction(request);
    if (!action) return writeHead(400).end("Invalid action.\n");
    // Respond first, since `action` may stop the server.
    writeHead(204).end();
    return context.flow.handleAction(action);
  }
  if (request.method !== "GET") return writeHead(405).end("Method not allowed.\n");
  if (route === "events") {
    context.flow.pages.addConnection(writeHead(200, "text/event-stream"));
    return context.onPageConnect();
  }

  const asset = ASSETS.get(route);
  if (asset) {
    const content = await fs.readFile(getAssetPath("wizard", asset[0]));
    return writeHead(200, asset[1]).end(content);
  }
  const html = context.flow.sessions[Number(/^introduction\/(\d+)$/.exec(route)?.[1])]?.review.installer.introduction;
  if (!html) return writeHead(404).end("Not found.\n");
  const page = await renderIntroductionPage(html);
  return writeHead(200, "text/html", INTRODUCTION_POLICY).end(page);
}
