// Simulates a user who edits the home directory concurrently. Each write is a unique token, and no action deletes one.
import fs from "node:fs";

/** Few names, so that the paths of the user and of the tasks collide often. */
export const NAMES = ["a", "b", "c"];
export const TOKEN_PATTERN = /USER\d{12}/g;
export const TOKEN_LENGTH = 16;

// Paths are Latin-1 here, one character for each byte, so that they need not be UTF-8.
export const toRawPath = (file) => Buffer.from(file, "latin1");
const lstat = (file) => fs.lstatSync(toRawPath(file), { throwIfNoEntry: false });

/** Returns every path below `directory`, parents first, as `{ file, kind }`. */
export function walkTree(directory) {
  return fs
    .readdirSync(toRawPath(directory), "latin1")
    .sort()
    .flatMap((name) => {
      const file = `${directory}/${name}`;
      const stats = lstat(file);
      // A running git command may have removed it.
      if (!stats) return [];
      const kind = stats.isDirectory()
        ? "folder"
        : stats.isFile()
          ? "file"
          : stats.isSymbolicLink()
            ? "link"
            : "special";
      return [{ file, kind }, ...(kind === "folder" ? walkTree(file) : [])];
    });
}

export function readTokens({ file, kind }) {
  if (file.includes("/refs/tags/")) return file.match(TOKEN_PATTERN) ?? [];
  if (kind === "link") return fs.readlinkSync(toRawPath(file), "latin1").match(TOKEN_PATTERN) ?? [];
  return (kind === "file" && fs.readFileSync(toRawPath(file), "latin1").match(TOKEN_PATTERN)) || [];
}

export function clearDirectory(directory) {
  for (const { file, kind } of walkTree(directory).reverse())
    fs[kind === "folder" ? "rmdirSync" : "unlinkSync"](toRawPath(file));
}

/**
 * Returns a function that performs one random user action. `onTokenWritten` receives each token once it is on disk.
 * `createActions` returns further actions, in addition to those on plain files.
 */
export function createUser(home, random, onTokenWritten, { firstToken = 0, createActions } = {}) {
  let count = firstToken;
  const writeToken = (action) => {
    const token = `USER${String(count++).padStart(12, "0")}`;
    action(token);
    onTokenWritten(token);
  };
  /** Sets an old mtime, as `mv`, `cp -p` and `rsync` can, so that the change is not detectable by timestamp. */
  const backdateFile = (file) => random.chance(0.5) && fs.utimesSync(toRawPath(file), 1e9, 1e9);

  const actions = {
    create: ({ free }) => free && (writeToken((token) => fs.writeFileSync(toRawPath(free), token)), backdateFile(free)),
    createDirectory({ free }) {
      if (!free) return;
      fs.mkdirSync(toRawPath(free));
      writeToken((token) => fs.writeFileSync(toRawPath(`${free}/${random.pick(NAMES)}`), token));
    },
    append: ({ file }) =>
      file && (writeToken((token) => fs.appendFileSync(toRawPath(file), token)), backdateFile(file)),
    overwriteWithSameSize({ file }) {
      if (!file || readTokens({ file, kind: "file" }).length > 0) return;
      writeToken((token) => fs.writeFileSync(toRawPath(file), token, { flag: "r+" }));
      backdateFile(file);
    },
    saveByRename({ file }) {
      if (!file) return;
      writeToken((token) =>
        fs.writeFileSync(toRawPath(`${file}.${token}`), fs.readFileSync(toRawPath(file), "latin1") + token),
      );
      fs.renameSync(toRawPath(`${file}.USER${String(count - 1).padStart(12, "0")}`), toRawPath(file));
    },
    move: ({ any, free }) =>
      any && free && !free.startsWith(`${any}/`) && fs.renameSync(toRawPath(any), toRawPath(free)),
    hardLink: ({ file, free }) => file && free && fs.linkSync(toRawPath(file), toRawPath(free)),
    link: ({ free }) => free && fs.symlinkSync(random.pick(NAMES), toRawPath(free)),
    linkToToken: ({ free }) => free && writeToken((token) => fs.symlinkSync(token, toRawPath(free))),
    ...createActions?.(writeToken, random),
  };

  return function performAction() {
    const entries = walkTree(home);
    // Only git writes inside `.git`.
    const userEntries = entries.filter(({ file }) => !/\/\.git(\/|$)/.test(file));
    const clones = entries.flatMap(({ file }) => /^(.*)\/\.git\/HEAD$/.exec(file)?.[1] ?? []);
    const listByKind = (requestedKind) =>
      userEntries.filter(({ kind }) => kind === requestedKind).map(({ file }) => file);
    const candidatePath = `${random.pick([home, ...listByKind("folder")])}/${random.pick([...NAMES, ...NAMES, "caf\xe9"])}`;
    const choice = {
      any: random.pick(userEntries)?.file,
      file: random.pick(listByKind("file")),
      free: !lstat(candidatePath) && candidatePath,
    };
    actions[random.pick(Object.keys(actions))]({ ...choice, files: listByKind("file"), clones });
  };
}
