import { once } from "node:events";
import http from "node:http";
import { cleanUp } from "./clean-up.js";

/** Starts a loopback server for one test. `routes` maps a path to a body or a handler, and may be changed later. */
export async function startHttpServer(routes = {}) {
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers });
    const route = routes[request.url.split("?")[0]];
    if (typeof route === "function") route(request, response);
    else if (route === undefined) response.writeHead(404).end("not found");
    else response.end(route);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => {
    server.closeAllConnections();
    server.close();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, routes, requests };
}
