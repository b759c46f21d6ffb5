// Intercepts each `fs` call that modifies the disk, to run a user action or to terminate the session.
import fs from "node:fs";

/** The user may act before these calls. The others directly follow a check of their path, an unavoidable race. */
const INTERLEAVED_CALLS = [
  "write",
  "fdatasync",
  "fsync",
  "mkdir",
  "rmdir",
  "unlink",
  "link",
  "symlink",
  "chmod",
  "copyFile",
];
const UNINTERLEAVED_CALLS = ["rename", "writeFile", "appendFile", "rm", "lutimes", "lchown"];

export function createInterceptor(random) {
  let suspendCount = 0;
  let isNested = false;
  const runUnintercepted = (action) => {
    const wasNested = isNested;
    isNested = true;
    try {
      return action();
    } finally {
      isNested = wasNested;
    }
  };
  const interceptor = {
    /** Performs the user's next action. `undefined` if no user is simulated. */
    userAction: undefined,
    /** Called before each change, with its arguments. It may throw. */
    onChange: undefined,
    /** While true, the user does not act. */
    isPaused: false,
    /** Runs `action` without intercepting its `fs` calls. */
    runUnintercepted,
    maybeRunUserAction: (probability = 0.3) =>
      suspendCount === 0 &&
      !interceptor.isPaused &&
      interceptor.userAction &&
      random.chance(probability) &&
      runUnintercepted(interceptor.userAction),
    async withUserSuspended(action) {
      suspendCount++;
      try {
        return await action();
      } finally {
        suspendCount--;
      }
    },
    /** Patches `fs`, and returns the function that restores it. */
    install() {
      const originals = [...INTERLEAVED_CALLS, ...UNINTERLEAVED_CALLS].map((name) => {
        const original = fs[`${name}Sync`];
        fs[`${name}Sync`] = (...args) => {
          if (isNested) return original(...args);
          runUnintercepted(() => interceptor.onChange?.(args));
          if (INTERLEAVED_CALLS.includes(name)) interceptor.maybeRunUserAction(0.04);
          return runUnintercepted(() => original(...args));
        };
        return [`${name}Sync`, original];
      });
      return () => Object.assign(fs, Object.fromEntries(originals));
    },
  };
  return interceptor;
}
