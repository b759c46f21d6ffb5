// Supplies a password to sudo or doas, through an askpass helper that connects to a socket or by writing to the pty.
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { FitoutError } from "../../../core/util/errors.ts";
import { getAssetPath } from "../../../core/util/package-files.ts";
import { collectOutput, startProcess } from "./child.ts";
import type { Machine, CommandEnvironment } from "./machine.ts";
import type { Terminal, TerminalInput } from "../../../sdk/contract/proc.ts";

/** Matches a doas or sudo-rs password prompt at the end of the output. */
const PROMPT = /(?:doas \(.*\) password: ?|\[sudo: .*\] .*: )$/;
const REJECTED = /^(doas|sudo|sudo-rs): Authentication failed/m;
/** sudo-rs prints its prompt before it disables terminal echo, so the password is written after this delay. */
const ECHO_OFF_MS = 100;
const RETRY_PROMPT_PREFIX = "Sorry, try again. ";
const CONTROL_C = "\x03";

export function createNoTerminalError(program: string): FitoutError {
  return new FitoutError("ESUDO", `${program} requires a password, and there is no terminal for the prompt`, {
    hint: `Run fitout in a terminal or as root, set SUDO_ASKPASS, or allow ${program} without a password.`,
  });
}

/** Returns an `ask` function that runs `env.SUDO_ASKPASS`, so that the result is cached like an entered password. */
export function createAskpassPrompt({ env }: CommandEnvironment): Terminal["ask"] | undefined {
  const helper = env.SUDO_ASKPASS;
  if (!helper) return undefined;
  return async ({ prompt }, signal) => {
    const started = await startProcess(helper, [prompt.replace(RETRY_PROMPT_PREFIX, "")], {
      env,
      cwd: "/",
      buffer: true,
      input: "",
      cancelSignal: signal,
    });
    const { exitCode, stdout } = await collectOutput(started);
    if (exitCode === 0) return stdout.split(/\r?\n/)[0]!;
    throw new FitoutError("ESUDO", `${helper} (SUDO_ASKPASS) returned no password`);
  };
}

/** Supplies the user's password to one command. The password is requested once per host and then cached. */
export class PasswordProvider {
  /** The reason why a requested password could not be supplied. */
  passwordError?: FitoutError;
  readonly #closed = new AbortController();
  readonly #machine: Machine;
  readonly #ask: Terminal["ask"] | undefined;

  constructor(machine: Machine, ask: Terminal["ask"] | undefined) {
    this.#machine = machine;
    this.#ask = ask;
  }

  get canProvidePassword(): boolean {
    return this.#ask !== undefined || this.#machine.passwords.size > 0;
  }

  /** Starts the socket server and returns the SUDO_ASKPASS path: a symlink, since `directory` may be mounted noexec. */
  async startAskpassServer(directory: string): Promise<string> {
    const passwordByRequest = new Map<string, Promise<string>>();
    const server = net.createServer((socket) => {
      socket.on("error", () => {});
      socket.setEncoding("utf8").once("data", (request: string) => {
        const prompt = request.slice(request.indexOf(" ") + 1);
        // A second request from the same sudo process means that the password was wrong.
        const rejectedPassword = passwordByRequest.get(request);
        if (rejectedPassword) this.#evictPassword(prompt, rejectedPassword);
        const password = this.#getPassword(prompt, rejectedPassword !== undefined);
        passwordByRequest.set(request, password);
        password.then(
          (text) => socket.end(`${text}\n`),
          (error) => (this.#recordError(error), socket.end()),
        );
      });
    });
    const helper = path.join(directory, "askpass");
    this.#closed.signal.addEventListener("abort", () => {
      server.close();
      for (const file of [helper, `${helper}.node`]) fs.rmSync(file, { force: true });
    });
    fs.symlinkSync(getAssetPath("proc", "askpass"), helper);
    fs.writeFileSync(`${helper}.node`, `${process.execPath}\n`);
    await once(server.listen(`${helper}.socket`).unref(), "listening");
    return helper;
  }

  /** Returns a terminal output listener that writes the password to `input` at each prompt. */
  createPromptListener(input: TerminalInput): (text: string) => void {
    let recentOutput = "";
    let wasRejected = false;
    let typed: [prompt: string, password: Promise<string>] | undefined;
    return (text) => {
      recentOutput = (recentOutput + text).slice(-500);
      if (typed && REJECTED.test(recentOutput)) {
        this.#evictPassword(...typed);
        typed = undefined;
        wasRejected = true;
      }
      const prompt = PROMPT.exec(recentOutput)?.[0];
      if (!prompt) return;
      recentOutput = "";
      typed = [prompt, this.#getPassword(prompt, wasRejected)];
      wasRejected = false;
      Promise.all([typed[1], sleep(ECHO_OFF_MS)]).then(
        ([password]) => input.write(`${password}\n`),
        (error) => (this.#recordError(error), input.write(CONTROL_C)),
      );
    };
  }

  close(): void {
    this.#closed.abort();
  }

  #getPassword(prompt: string, wasWrong: boolean): Promise<string> {
    const { passwords } = this.#machine;
    const cached = passwords.get(prompt);
    if (cached) return cached;
    if (!this.#ask) return Promise.reject(createNoTerminalError(prompt.startsWith("doas") ? "doas" : "sudo"));
    const question = { prompt: `${wasWrong ? RETRY_PROMPT_PREFIX : ""}${prompt}`, secret: true };
    const password = this.#ask(question, this.#closed.signal);
    passwords.set(prompt, password);
    password.catch(() => this.#evictPassword(prompt, password));
    return password;
  }

  /**
   * Evicts `password` if it is still the cached value for `prompt`. Another command may have cached a newer
   * password.
   */
  #evictPassword(prompt: string, password: Promise<string>): void {
    if (this.#machine.passwords.get(prompt) === password) this.#machine.passwords.delete(prompt);
  }

  #recordError(error: unknown): void {
    this.passwordError =
      error instanceof FitoutError
        ? error
        : new FitoutError("ESUDO", "the password prompt of sudo or doas ended without a password");
  }
}
