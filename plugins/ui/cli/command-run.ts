import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { getPackageVersion } from "../../../core/util/package-files.ts";
import { toSingleLine } from "../../../core/util/terminal-text.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Installable, InstallEvent, InstallOptions, LoadedInstaller } from "../../install/engine/types.ts";
import { findCommandInArgv, findCommand, parseArguments, scanArguments, createUsageError } from "./arguments.ts";
import type { ParsedArguments } from "./arguments.ts";
import { BasicTerminal, isInteractive } from "./basic-terminal.ts";
import { listCommands } from "./commands.ts";
import { PlainReporter } from "./plain-reporter.ts";
import { createPainter, Printer, writeText } from "./printer.ts";
import { promptForConfirmation, addPromptHandlers } from "./prompts.ts";
import { createTrustPolicy } from "./trust.ts";
import type { Command, Frontend, InstallTarget, Invocation, Streams } from "../../../sdk/contract/cli.ts";

/** The CLI's services, and the commands, front ends and targets that plugins have registered. */
export interface CliState extends Pick<Services, "c9" | "engine" | "progress"> {
  commands: Set<Command>;
  frontends: Set<Frontend>;
  targets: Set<InstallTarget>;
}

/** One invocation of the CLI: parses `argv`, runs the command and returns the exit status. */
export class CommandRun {
  readonly #controller = new AbortController();
  readonly #globalArguments;
  readonly #printer: Printer;
  #terminal: BasicTerminal | undefined;
  #fatalError: FitoutError | undefined;
  #stepLabel: string | undefined;
  /** Sends an event to the front end. Defined only while a front end displays a session. */
  #sendToDisplay: ((event: InstallEvent) => void) | undefined;
  readonly #state: CliState;
  readonly #argv: readonly string[];
  readonly #streams: Streams;
  readonly #alias: string | undefined;

  constructor(state: CliState, argv: readonly string[], streams: Streams, alias?: string) {
    this.#state = state;
    this.#argv = argv;
    this.#streams = streams;
    this.#alias = alias;
    this.#globalArguments = scanArguments(argv);
    const { json, verbose } = this.#globalArguments;
    this.#printer = new Printer(this.#streams, {
      env: state.c9.env,
      cwd: state.c9.cwd,
      json,
      verbose,
      events: false,
    });
  }

  async run(): Promise<number> {
    let status = await this.#dispatchCommand().catch((error: unknown) => this.#reportError(error));
    if (status === 0 && this.#fatalError) status = this.#reportError(this.#fatalError);
    this.#printer.finishJsonOutput(status);
    return status;
  }

  interrupt(reason?: unknown): void {
    if (!this.#controller.signal.aborted) {
      if (reason !== undefined) this.#fatalError = toFitoutError(reason);
      return this.#controller.abort(new FitoutError("ECANCELLED", "the command was cancelled"));
    }
    if (reason !== undefined) return;
    const subject = this.#stepLabel ? `${this.#stepLabel} to end` : "the rollback to finish";
    const text = `Still stopping: waiting for ${subject}. Exiting now could leave it incomplete.`;
    if (this.#sendToDisplay) this.#sendToDisplay({ type: "message", level: "wait", text });
    else writeText(this.#streams.stderr, `${text}\n`);
  }

  #reportError(error: unknown): number {
    return this.#printer.reportError(this.#fatalError ?? error);
  }

  async #dispatchCommand(): Promise<number> {
    const { positionals } = this.#globalArguments;
    const getCommands = () => listCommands(this.#state, positionals);
    const requestedCommand =
      positionals[0] === "help"
        ? findCommand(getCommands(), positionals.slice(1))
        : findCommandInArgv(this.#argv, getCommands());
    await requestedCommand?.load?.();
    const commands = getCommands();
    const command = findCommandInArgv(this.#argv, commands);
    if (!command) return this.#printHelpOrVersion(commands, positionals);
    this.#printer.options.events = command.printsEvents === true;
    const parsed = await parseArguments(this.#argv, command);
    if (parsed.infoFlag) return this.#printHelpOrVersion(commands, command.name.split(" "), parsed.infoFlag);
    return (await command.run(this.#createInvocation(parsed))) ?? 0;
  }

  /**
   * Prints the help or the version, as selected by `infoFlag`, and returns exit status 0.
   * Throws EUSAGE if `positionals` name an unknown command, or if neither --help nor --version was passed.
   */
  async #printHelpOrVersion(
    commands: Command[],
    positionals: string[],
    infoFlag?: ParsedArguments["infoFlag"],
  ): Promise<number> {
    if (positionals[0] === "help") return this.#printHelpOrVersion(commands, positionals.slice(1), "help");
    const { formatCommandHelp, findGroup, formatGroupHelp } = await import("./help.ts");
    const command = findCommand(commands, positionals);
    const group = command ? "" : findGroup(commands, positionals);
    infoFlag ??= (await parseArguments(this.#argv, { name: group, description: "", run: async () => {} })).infoFlag;
    this.#printer.options.events = false;
    if (infoFlag === "version") {
      const version = getPackageVersion();
      this.#printer.print({ version }, () => [version]);
      return 0;
    }
    const lines = command ? formatCommandHelp(command, this.#alias) : formatGroupHelp(commands, group);
    if (!infoFlag) {
      writeText(this.#streams.stderr, `${lines.join("\n")}\n\n`);
      throw createUsageError("missing <command>", group);
    }
    this.#printer.print({ help: lines.join("\n") }, () => lines);
    return 0;
  }

  #createInvocation({ args, rest, flags, vars }: ParsedArguments): Invocation {
    const streams = this.#streams;
    const { env } = this.#state.c9;
    const { json } = this.#globalArguments;
    const control = { signal: this.#controller.signal, interrupt: () => this.interrupt() };
    const terminal = (this.#terminal = isInteractive(streams, env) ? new BasicTerminal(streams, control) : undefined);
    let report: Invocation["report"] | undefined;
    const invocation: Invocation = {
      ...control,
      args,
      rest,
      flags,
      vars,
      json,
      trust: createTrustPolicy(this.#state, () => invocation),
      streams,
      terminal,
      interactive: terminal !== undefined,
      paint: createPainter(this.#streams.stdout, env),
      print: this.#printer.print,
      report: (event) => {
        this.#updateStepLabel(event);
        (report ??= this.#createPlainReporter(this.#streams.stderr))(event);
      },
      async confirm(question, unattended) {
        if (flags.yes) return true;
        return terminal ? promptForConfirmation(terminal, toSingleLine(question)) : unattended;
      },
      install: (installer, options = {}) =>
        this.#runInstall(installer, options, invocation).then(
          () => 0,
          (error: unknown) => this.#reportError(error),
        ),
    };
    return invocation;
  }

  async #runInstall(installer: Installable, callerOptions: InstallOptions, invocation: Invocation): Promise<void> {
    throwIfCancelled(invocation.signal);
    const [frontend] = [...this.#state.frontends]
      .filter((candidate) => candidate.suits(invocation))
      .sort((a, b) => b.priority - a.priority);
    const reportEvent = frontend ? undefined : this.#createDefaultReporter(callerOptions.only !== undefined);
    let hasStarted = false;
    const options: InstallOptions = {
      terminal: invocation.terminal,
      yes: invocation.flags.yes === true,
      ...callerOptions,
      signal: callerOptions.signal ? AbortSignal.any([callerOptions.signal, invocation.signal]) : invocation.signal,
      onEvent: (event) => {
        hasStarted ||= event.type === "start";
        this.#updateStepLabel(event);
        this.#printer.printEvent(event);
        reportEvent?.(event);
        callerOptions.onEvent?.(event);
      },
    };
    const { progress, c9 } = this.#state;
    const canPrompt = invocation.interactive && !invocation.json && !invocation.flags.yes;
    const addPrompts = (finalOptions: InstallOptions) =>
      canPrompt ? addPromptHandlers(finalOptions, progress, c9.cwd) : finalOptions;
    try {
      if (frontend) await frontend.run(this.#wrapWithMessageForwarding(installer, addPrompts), options, invocation);
      else await installer.install(addPrompts(options));
    } finally {
      // Grant trust even if the install failed, but not if the user cancelled before the install started.
      const { source } = installer as Partial<LoadedInstaller>;
      if (hasStarted && !source?.anonymous) invocation.trust.grant(source?.file);
    }
  }

  /**
   * Returns a wrapper of `installer` that forwards CLI messages to the front end as events, because writing directly
   * to stderr would corrupt the display. `addPrompts` is applied to the options of each install.
   */
  #wrapWithMessageForwarding(
    installer: Installable,
    addPrompts: (options: InstallOptions) => InstallOptions,
  ): Installable {
    const { name, version, introduction, tasks } = installer;
    const install = (options: InstallOptions = {}) => {
      this.#sendToDisplay = options.onEvent;
      return installer.install(addPrompts(options)).finally(() => (this.#sendToDisplay = undefined));
    };
    const reload =
      installer.reload && (async () => this.#wrapWithMessageForwarding(await installer.reload!(), addPrompts));
    const [plan, close] = [installer.plan?.bind(installer), installer.close?.bind(installer)];
    return { name, version, introduction, tasks, install, plan, reload, close };
  }

  #updateStepLabel(event: InstallEvent) {
    if (event.type === "step-start") this.#stepLabel = toSingleLine(`"${event.manager}: ${event.label}"`);
    else if (event.type === "script-start") this.#stepLabel = `the ${event.script}-install script`;
    else if (event.type === "step-end" || event.type === "script-end") this.#stepLabel = undefined;
  }

  #createDefaultReporter(onlySelected: boolean): Invocation["report"] {
    const { json, events } = this.#printer.options;
    if (json && events) return (event) => this.#forwardInteractiveOutput(event);
    return this.#createPlainReporter(json ? this.#streams.stderr : this.#streams.stdout, onlySelected);
  }

  #createPlainReporter(stream: NodeJS.WriteStream, onlySelected = false): Invocation["report"] {
    const reporter = new PlainReporter(stream, this.#state.progress.track(), {
      onlySelected,
      verbose: this.#globalArguments.verbose,
    });
    return (event) => {
      if (!this.#forwardInteractiveOutput(event)) reporter.handleEvent(event);
    };
  }

  /**
   * Writes `event.text`, which may be a prompt, to stderr if a child process is attached to the terminal.
   * Returns true if the text was written.
   */
  #forwardInteractiveOutput(event: InstallEvent): boolean {
    if (event.type !== "output" || !this.#terminal?.isAttached) return false;
    writeText(this.#streams.stderr, event.text);
    return true;
  }
}
