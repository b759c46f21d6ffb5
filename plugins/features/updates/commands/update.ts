import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { redact } from "../../../../core/util/redact.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";
import { createUnauthenticatedError, selectAuthenticatedPackages } from "../authenticity.ts";
import type { NewerRelease, News, UpdateOutcome, Updates } from "../types.ts";
import { serializeUpdateCheck } from "./json-output.ts";
import { formatUpdateCheckLines, formatReleaseName } from "./format-news.ts";

/** The result of the update check, the repository URL change and the update installation for one program. */
interface ProgramReport {
  news: News;
  moved?: boolean;
  outcome?: UpdateOutcome;
  errors: FitoutError[];
}

class UpdateRun {
  readonly #options;
  readonly #updates: Updates;
  readonly #invocation: Invocation;

  constructor(updates: Updates, invocation: Invocation) {
    this.#updates = updates;
    this.#invocation = invocation;
    const { signal, report, terminal, flags } = invocation;
    this.#options = { signal, terminal, onEvent: report, unstable: flags.unstable === true };
  }

  async run(): Promise<number> {
    const { args, flags, json, print } = this.#invocation;
    const newsList = await this.#updates.check(args[0], this.#options);
    const reports = newsList.map((news): ProgramReport => ({ news, errors: news.error ? [news.error] : [] }));
    if (reports.length === 0) this.#printLines("No program is registered for updates.");
    for (const { news } of reports) await this.#printCheckResult(news);

    for (const report of flags.check ? [] : reports) {
      for (const action of [this.#followRepositoryMove, this.#installUpdate]) {
        await action.call(this, report).catch((error: unknown) => {
          throwIfCancelled(this.#invocation.signal);
          report.errors.push(toFitoutError(error));
        });
      }
    }

    const errors = reports.flatMap(({ news, errors }) =>
      errors.map((error) => Object.assign(error, { task: news.program.shortName })),
    );
    if (json) {
      const programs = reports.map(({ news, moved = false, outcome, errors }) => ({
        ...serializeUpdateCheck(news),
        moved,
        ...outcome,
        errors,
      }));
      print({ ok: errors.length === 0, programs }, () => []);
      for (const { news } of reports) await this.#updates.markRead(news.program, news.messages);
      return errors.length === 0 ? 0 : 1;
    }
    if (errors.length === 0) return 0;
    // Wrap `errors` in EUPDATE. An unwrapped EINVALID error from a repository file would cause exit status 2, which
    // indicates invalid user input.
    const failedNames = reports.flatMap((report) => (report.errors.length > 0 ? report.news.program.shortName : []));
    throw new FitoutError("EUPDATE", `the update${flags.check ? " check" : ""} failed for ${failedNames.join(", ")}`, {
      errors,
    });
  }

  #printLines(...lines: string[]) {
    if (!this.#invocation.json) this.#invocation.print(undefined, () => lines);
  }

  /** Prints `news`, then marks `news.messages` as read, so that an unprinted message is never marked as read. */
  async #printCheckResult(news: News) {
    if (this.#invocation.json) return;
    this.#invocation.print(undefined, () => formatUpdateCheckLines(news));
    await this.#updates.markRead(news.program, news.messages);
  }

  async #followRepositoryMove(report: ProgramReport) {
    const { program, move, messages, update } = report.news;
    if (!move) return;
    const question = `Get the updates of ${program.shortName} from ${redact(move.url)} from now on?`;
    if (!(await this.#invocation.confirm(question, false))) {
      return this.#printLines(`${program.shortName} keeps its old repository. To follow the move, pass --yes.`);
    }
    const news = await this.#updates.acceptMove(program, move, this.#options);
    const newMessages = news.messages.filter(({ id }) => !messages.some((shown) => shown.id === id));
    report.moved = true;
    report.news = { ...news, messages: [...messages, ...newMessages] };
    this.#printLines(`${program.shortName} now gets its updates from ${redact(move.url)}.`);
    const changed = news.update?.release.version !== update?.release.version || newMessages.length > 0 || news.move;
    if (changed) await this.#printCheckResult(news);
  }

  /** Prompts for confirmation. Returns `update` with the accepted packages, or `undefined` if the user declines. */
  async #confirmUpdate(name: string, repositoryUrl: string, update: NewerRelease): Promise<NewerRelease | undefined> {
    const { flags, interactive, confirm } = this.#invocation;
    if (flags.yes) return update;
    const packages = selectAuthenticatedPackages(repositoryUrl, update.packages);
    if (packages.length > 0) {
      const previous = selectAuthenticatedPackages(repositoryUrl, update.previous);
      return (await confirm(`Get ${name}?`, true)) ? { ...update, packages, previous } : undefined;
    }
    const error = createUnauthenticatedError(name, repositoryUrl);
    if (!interactive) throw error;
    return (await confirm(`${error.message}. Get ${name}?`, false)) ? update : undefined;
  }

  async #installUpdate(report: ProgramReport) {
    const { program, update } = report.news;
    if (!update) return;
    const name = `${program.shortName} ${formatReleaseName(update)}`;
    if (program.version === undefined && this.#invocation.args[0] === undefined) {
      return this.#printLines(`To install ${name}, run "fitout update ${program.id}".`);
    }
    const accepted = await this.#confirmUpdate(name, program.url, update);
    if (!accepted) return;
    const yes = this.#invocation.flags.yes === true;
    report.outcome = await this.#updates.apply(program, accepted, { ...this.#options, yes });
    if (report.outcome.status === "installed")
      return this.#printLines(`${program.shortName} is now at ${formatReleaseName(update)}.`);
    this.#printLines(
      `Downloaded ${name} to ${report.outcome.file}`,
      `Install it yourself, then run "fitout register --version ${update.release.version} ${program.id}".`,
    );
  }
}

export const runUpdateCommand = (updates: Updates, invocation: Invocation) => new UpdateRun(updates, invocation).run();
