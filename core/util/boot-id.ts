import fs from "node:fs";

let cachedBootId = "";

/** Returns the ID of the current boot, or "" if the system provides no ID. Receipts and journals store this ID. */
export function getBootId(): string {
  try {
    return (cachedBootId ||= fs.readFileSync("/proc/sys/kernel/random/boot_id", "utf8").slice(0, 8));
  } catch {
    return "";
  }
}
