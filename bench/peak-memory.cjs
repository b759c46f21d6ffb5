// Preloaded with `--require`. Prints the peak resident set size of the process on exit.
const fs = require("node:fs");

function getPeakMemoryKiB() {
  if (process.platform !== "linux") return process.resourceUsage().maxRSS;
  // On Linux, `maxRSS` is at least the parent's resident set size at the time of the fork.
  return /^VmHWM:\s*(\d+)/m.exec(fs.readFileSync("/proc/self/status", "utf8"))[1];
}

process.on("exit", () => fs.writeSync(1, `peak ${getPeakMemoryKiB()} KiB\n`));
