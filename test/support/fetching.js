import { hash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { createHost } from "../../dist/index.mjs";
import { cleanUp } from "./clean-up.js";
import { createTempDirectory } from "./files.js";

export const sha256 = (bytes) => hash("sha256", bytes);

/** Creates a host with only the downloads and archives services. Hosts with the same `env.HOME` share a cache. */
export async function createDownloadHost(env = {}) {
  const home = env.HOME ?? createTempDirectory();
  const config = ["c9", "downloads", "archives"].map((name) => `fitout/plugins/${name}`);
  const host = await createHost({ config, env: { PATH: process.env.PATH, HOME: home, ...env } });
  cleanUp(() => host.close());
  const { downloads, archives } = host.services;
  const { folder: cacheDirectory } = await downloads.cacheUsage();
  return {
    host,
    home,
    downloads,
    archives,
    /** Returns the paths of the files in the cache subdirectory `part`. */
    cached(part) {
      const directory = path.join(cacheDirectory, part);
      return fs.existsSync(directory) ? fs.readdirSync(directory).map((name) => path.join(directory, name)) : [];
    },
  };
}

/** Returns a route that uses the next of `responses`, a handler or a body, for each request, and repeats the last. */
export function respondInSequence(...responses) {
  return (request, response) => {
    const nextResponse = responses.length > 1 ? responses.shift() : responses[0];
    if (typeof nextResponse === "function") nextResponse(request, response);
    else response.end(nextResponse);
  };
}

export const respondWithStatus = (code, headers) => (_request, response) => response.writeHead(code, headers).end();

/** Returns a route that serves `bytes` with ETag and Range support. After `stopAfter` bytes it closes or `stall`s. */
export function createFileRoute(bytes, { stopAfter, stall, headers } = {}) {
  const etag = `"${sha256(bytes).slice(0, 16)}"`;
  return (request, response) => {
    if (request.headers["if-none-match"] === etag) return void response.writeHead(304).end();
    const current = (request.headers["if-range"] ?? etag) === etag;
    const start = Number((current && /^bytes=(\d+)-$/.exec(request.headers.range)?.[1]) || 0);
    if (start > 0 && start >= bytes.length) return void response.writeHead(416).end();
    const range = start > 0 && { "content-range": `bytes ${start}-${bytes.length - 1}/${bytes.length}` };
    response.writeHead(range ? 206 : 200, { etag, "content-length": bytes.length - start, ...range, ...headers });
    if (stopAfter === undefined || start + stopAfter >= bytes.length) response.end(bytes.subarray(start));
    else response.write(bytes.subarray(start, start + stopAfter), () => stall || response.socket.end());
  };
}
