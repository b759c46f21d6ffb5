/**
 * Returns the date `text` in YYYY-MM-DD format, so that dates can be compared as strings. Leading zeros in `text` are
 * optional. Returns `undefined` if `text` is not a valid date.
 */
export function parseDate(text: string): string | undefined {
  const date = text.replace(/-(?=\d(?!\d))/g, "-0");
  const time = /^\d{4}-\d\d-\d\d$/.test(date) ? Date.parse(date) : NaN;
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(date) ? date : undefined;
}
