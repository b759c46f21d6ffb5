import { convert } from "html-to-text";
import { stripControlCharacters } from "../../../core/util/terminal-text.ts";
import type { Line } from "./region.ts";

const createHeadingSelector = (selector: string) => ({ selector, options: { uppercase: false, leadingLineBreaks: 2 } });

export function formatIntroduction(html: string, columns: number): Line[] {
  const text = convert(html, {
    wordwrap: columns,
    selectors: [
      ...["h1", "h2", "h3", "h4", "h5", "h6"].map(createHeadingSelector),
      { selector: "a", options: { hideLinkHrefIfSameAsText: true, linkBrackets: ["(", ")"] } },
      { selector: "ul", options: { itemPrefix: "  • " } },
      { selector: "img", format: "skip" },
      { selector: "table", format: "dataTable" },
    ],
  });
  const visible = stripControlCharacters(text).trimEnd();
  return visible ? visible.split("\n").map((line) => [line]) : [];
}
