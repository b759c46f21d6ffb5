import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import path from "node:path";
import { cleanUp } from "./clean-up.js";
import { createDownloadHost } from "./fetching.js";
import { createTempDirectory } from "./files.js";
import { requireTools } from "./tools.js";

export const formatBasicAuth = (text) => `Basic ${Buffer.from(text).toString("base64")}`;

export async function downloadText(url, env, requestFields, options) {
  const { downloads } = await createDownloadHost(env);
  return fs.readFileSync((await downloads.fetch({ url, ...requestFields }, { retries: 0, ...options })).path, "utf8");
}

export const echoHeader = (name) => (request, response) => response.end(String(request.headers[name]));

function connectSockets(first, second) {
  first.on("error", () => second.destroy()).pipe(second);
  second.on("error", () => first.destroy()).pipe(first);
}

export async function listenOnLoopback(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void server.close());
  return server.address().port;
}

/** Starts an HTTPS server whose certificate chain is leaf.pem, middle.pem and root.pem in the returned `folder`. */
export async function startHttpsServer(test, handler, options) {
  requireTools(test, "openssl");
  const directory = createTempDirectory();
  function issueCertificate(name, requestFields = "") {
    const key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
    const args = `req -x509 ${key} -subj /CN=${name} -keyout ${name}.key -out ${name}.pem ${requestFields}`;
    execFileSync("openssl", args.trim().split(" "), { cwd: directory, stdio: "ignore" });
  }
  issueCertificate("root");
  issueCertificate("middle", "-CA root.pem -CAkey root.key");
  issueCertificate("leaf", "-CA middle.pem -CAkey middle.key -addext subjectAltName=IP:127.0.0.1");
  const read = (name) => fs.readFileSync(path.join(directory, name), "utf8");
  const identity = { key: read("leaf.key"), cert: read("leaf.pem") + read("middle.pem") };
  const port = await listenOnLoopback(https.createServer({ ...identity, ca: read("root.pem"), ...options }, handler));
  const env = { SSL_CERT_FILE: path.join(directory, "root.pem") };
  return { url: `https://127.0.0.1:${port}`, port, env, folder: directory, read, identity };
}

/** Starts a SOCKS 5 server that requires a password, and forwards every connection to `port` on loopback. */
export async function startSocksServer(port) {
  const seen = [];
  const server = net.createServer(async (socket) => {
    const readChunk = async () => (await once(socket, "data"))[0];
    await readChunk();
    socket.write(Buffer.of(5, 2));
    const login = await readChunk();
    socket.write(Buffer.of(1, 0));
    const target = await readChunk();
    const name = target[3] === 3 ? target.subarray(5, -2).toString() : target.subarray(4, -2).join(".");
    seen.push([login.toString("utf8", 2, 2 + login[1]), login.toString("utf8", 3 + login[1]), name]);
    socket.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    connectSockets(socket, net.connect(port, "127.0.0.1"));
  });
  return { host: `127.0.0.1:${await listenOnLoopback(server)}`, seen };
}

/** Starts a proxy that responds to plain requests itself, and forwards CONNECT requests to `tunnelPort` on loopback. */
export async function startProxyServer(tunnelPort) {
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push(request);
    response.end("from the proxy");
  });
  server.on("connect", (request, socket) => {
    requests.push(request);
    if (!tunnelPort) return socket.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    connectSockets(socket, net.connect(tunnelPort, "127.0.0.1"));
  });
  return { host: `127.0.0.1:${await listenOnLoopback(server)}`, requests };
}
