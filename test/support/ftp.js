import { once } from "node:events";
import net from "node:net";
import readline from "node:readline";
import { cleanUp } from "./clean-up.js";

async function startTcpServer(onSocket) {
  const server = net.createServer((socket) => {
    cleanUp(() => socket.destroy());
    onSocket(socket.on("error", () => {}));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void server.close());
  return server;
}

/** Starts a loopback FTP server for one test, with the commands that curl uses. `files` maps names to contents. */
export async function serveFtp(files, { password } = {}) {
  const server = await startTcpServer(async (control) => {
    const sendReply = (line) => control.write(`${line}\r\n`);
    let data;
    const commands = {
      USER: () => sendReply("331 password, please"),
      PASS: (receivedPassword) =>
        sendReply(password === undefined || receivedPassword === password ? "230 welcome" : "530 wrong password"),
      PWD: () => sendReply('257 "/"'),
      TYPE: () => sendReply("200 ok"),
      SIZE: (name) => sendReply(name in files ? `213 ${Buffer.byteLength(files[name])}` : "550 no such file"),
      async EPSV() {
        const passive = await startTcpServer(() => {});
        data = once(passive, "connection");
        sendReply(`229 passive (|||${passive.address().port}|)`);
      },
      async RETR(name) {
        const [socket] = await data;
        sendReply("150 sending");
        socket.end(files[name], () => sendReply("226 done"));
      },
      QUIT: () => control.end("221 bye\r\n"),
    };
    sendReply("220 ready");
    readline
      .createInterface({ input: control, crlfDelay: Infinity })
      .on("line", (line) => {
        const [, command, argument] = /^(\S*) ?(.*)/.exec(line);
        (commands[command] ?? (() => sendReply("502 not implemented")))(argument);
      })
      .on("error", () => {});
  });
  return { url: `ftp://127.0.0.1:${server.address().port}`, files };
}
