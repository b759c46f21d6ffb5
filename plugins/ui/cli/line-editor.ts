import { stripControlCharacters } from "../../../core/util/terminal-text.ts";

// eslint-disable-next-line no-control-regex -- an arrow key arrives as an escape sequence
const KEY = /\x1b(?:\[[0-?]*[ -/]*[@-~]|O.)|./gsu;
const ENTER = ["\r", "\n", "\x04"];
const BACKSPACE = ["\x7f", "\b"];
const CLEAR_LINE = "\x15";

/** Returns a handler for raw key input, which calls `echo` for each edit and `submit` with the line on Enter. */
export function createLineEditor(echo: (text: string) => void, submit: (line: string) => void): (keys: string) => void {
  const characters: string[] = [];
  return (keys) => {
    for (const key of keys.match(KEY) ?? []) {
      if (ENTER.includes(key)) return submit(characters.join(""));
      if (BACKSPACE.includes(key)) echo("\b \b".repeat(characters.splice(-1).length));
      else if (key === CLEAR_LINE) echo("\b \b".repeat(characters.splice(0).length));
      else if (stripControlCharacters(key) === key) {
        characters.push(key);
        echo(key);
      }
    }
  };
}
