// Wraps the `fs` calls of the state layer. The wrappers accept paths that are not valid UTF-8 (see byte-text.ts).
import fs from "node:fs";
import { toFsPath, decodeBytes } from "../../../../core/util/surrogate-escape.ts";
import { readLink } from "../../../../core/util/file-system.ts";

export { listDirectory, lstat, stat } from "../../../../core/util/file-system.ts";

export const disk = {
  lstat: (file: string) => fs.lstatSync(toFsPath(file)),
  readFile: (file: string) => fs.readFileSync(toFsPath(file)),
  readLink,
  resolveRealPath: (file: string) => decodeBytes(fs.realpathSync.native(toFsPath(file), "buffer")),
  mkdir: (directory: string, options?: fs.MakeDirectoryOptions) => void fs.mkdirSync(toFsPath(directory), options),
  rmdir: (directory: string) => fs.rmdirSync(toFsPath(directory)),
  unlink: (file: string) => fs.unlinkSync(toFsPath(file)),
  rename: (from: string, to: string) => fs.renameSync(toFsPath(from), toFsPath(to)),
  link: (from: string, to: string) => fs.linkSync(toFsPath(from), toFsPath(to)),
  symlink: (linkTarget: string, file: string) => fs.symlinkSync(toFsPath(linkTarget), toFsPath(file)),
  copyFile: (from: string, to: string) => fs.copyFileSync(toFsPath(from), toFsPath(to), fs.constants.COPYFILE_FICLONE),
  chmod: (file: string, mode: number) => fs.chmodSync(toFsPath(file), mode),
  chown: (file: string, uid: number, gid: number) => fs.lchownSync(toFsPath(file), uid, gid),
  setTimes: (file: string, accessMs: number, modifiedMs: number) =>
    fs.lutimesSync(toFsPath(file), new Date(accessMs), modifiedMs < 0 ? new Date(modifiedMs) : modifiedMs / 1000),
  /** Writes `content` to `file` in place. The inode is preserved, so `file` may be a bind mount. */
  overwriteFile: (file: string, content: Uint8Array) => fs.writeFileSync(toFsPath(file), content, { flush: true }),
  flushFile(file: string): void {
    const descriptor = fs.openSync(toFsPath(file), "r");
    try {
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
  },
};
