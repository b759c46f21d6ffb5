// Serves `directory` on loopback, with a latency of `latencyMs` and a per-connection limit of `bytesPerSecond`.
// It runs in a separate process so that the benchmark's synchronous checks cannot block it.
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const [directory, latencyMs, bytesPerSecond] = process.argv.slice(2);

const server = http.createServer(async (request, response) => {
  const file = path.join(directory, path.basename(request.url));
  await sleep(Number(latencyMs));
  const stats = fs.statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) return response.writeHead(404).end();
  // A file without an extension is an npm packument.
  const type = path.extname(file) ? "application/gzip" : "application/json";
  response.writeHead(200, { "content-length": stats.size, "content-type": type, "cache-control": "max-age=300" });
  if (request.method === "HEAD") return response.end();
  const startTime = performance.now();
  let sentBytes = 0;
  for await (const chunk of fs.createReadStream(file)) {
    sentBytes += chunk.length;
    const delayMs = (sentBytes / Number(bytesPerSecond)) * 1000 - (performance.now() - startTime);
    if (delayMs > 0) await sleep(delayMs);
    if (response.destroyed) return;
    if (!response.write(chunk)) await once(response, "drain");
  }
  response.end();
});

server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}`));
process.on("disconnect", () => process.exit());
