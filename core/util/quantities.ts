/** Formats `amount` with a pluralized `noun`: `1 task`, `2 tasks`. */
export function formatCount(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

/** Returns the `first` item of a list followed by the count of the `rest` items, as in `a and 2 more`. */
export function summarizeList([first, ...rest]: readonly string[]): string {
  return `${first}${rest.length > 0 ? ` and ${rest.length} more` : ""}`;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${Math.round(bytes)} B`;
  const units = ["kB", "MB", "GB", "TB"];
  let amount = bytes / 1000;
  for (; amount >= 999.95 && units.length > 1; amount /= 1000) units.shift();
  return `${amount.toFixed(1)} ${units[0]}`;
}

export function formatSeconds(seconds: number): string {
  if (seconds < 59.95) return `${seconds.toFixed(1)}s`;
  const roundedSeconds = Math.round(seconds);
  return `${Math.floor(roundedSeconds / 60)}m ${String(roundedSeconds % 60).padStart(2, "0")}s`;
}
