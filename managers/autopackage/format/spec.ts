import { isRootName, splitRootName } from "../requirements.ts";
import { BASE_LANGUAGE, type PackageDefinition } from "./definition.ts";
import {
  DEFAULT_VARIABLES,
  expandMetaEntries,
  META_VARIABLES,
  collectVariables,
  type SubstitutionCallback,
} from "./meta.ts";
import { findEntry, parseDocument, getRequiredEntry, type Document } from "./sections.ts";
import { createInvalidFileError } from "./text.ts";

export type PackageSpec = Document & PackageDefinition;

const SECTIONS = /^(Meta|Description(:.+)?|BuildPrepare|BuildUnprepare|Globals|Imports|Prepare|Install|Uninstall)$/;
/**
 * The [Meta] keys that the Autopackage manual requires. Published specs omit some of these keys, so a missing key
 * causes a warning instead of an error.
 */
const EXPECTED_KEYS = ["DisplayName", "Summary", "Maintainer", "Packager", "AutopackageTarget", "CPUArchitectures"];
const ACCEPTED_KEYS = [...META_VARIABLES, "LANGUAGE"];

/** Returns whether `value` contains an unexpanded command substitution or variable reference. */
export const hasUnexpandedReference = (value: string) => /[`$]/.test(value);

function validateMetaSection(document: Document): void {
  const { file, meta, sections, warnings } = document;
  const rootNameEntry = getRequiredEntry(document, "RootName", "@example.org/app:$SOFTWAREVERSION");
  const { rootName, version } = splitRootName(rootNameEntry.value);
  if (!isRootName(rootName) && !hasUnexpandedReference(rootName)) {
    throw createInvalidFileError(
      `"${rootNameEntry.value}" is not a valid RootName`,
      file,
      rootNameEntry.line,
      "Use the format @example.org/app:1.0.",
    );
  }
  const shortNameEntry = getRequiredEntry(document, "ShortName", "app");
  if (/[/\p{Cc}]/u.test(shortNameEntry.value) && !hasUnexpandedReference(shortNameEntry.value)) {
    throw createInvalidFileError(
      `"${shortNameEntry.value}" is not a valid ShortName`,
      file,
      shortNameEntry.line,
      "Use one word, such as frozen-bubble.",
    );
  }
  if (!version) getRequiredEntry(document, "SoftwareVersion", "1.0");
  for (const key of ["SoftwareVersion", ...EXPECTED_KEYS]) {
    if (!findEntry(meta, key)) warnings.push({ message: `[Meta] has no ${key}`, line: sections.get("Meta")!.line });
  }
  for (const { key, line } of meta) {
    if (!ACCEPTED_KEYS.includes(key.toUpperCase())) warnings.push({ message: `unknown [Meta] key ${key}`, line });
  }
}

function parseDescriptions({ sections }: Document): Map<string, string> {
  const descriptions = new Map<string, string>();
  for (const [name, { text }] of sections) {
    const [kind, language = BASE_LANGUAGE] = name.split(":");
    const description = text.replace(/^#.*\n?/gm, "").trim();
    if (kind === "Description" && description) descriptions.set(language, description);
  }
  return descriptions;
}

/**
 * Parses `text` and returns a `PackageSpec` without executing any script. Command substitutions in [Meta] values are
 * expanded only if the `substitute` callback is provided.
 */
export function parseSpec(text: string, file: string, substitute?: SubstitutionCallback): PackageSpec {
  const document = parseDocument(text, file, SECTIONS);
  document.meta = expandMetaEntries(document.meta, file, substitute);
  validateMetaSection(document);
  const { meta, sections, warnings } = document;
  if (!sections.has("BuildPrepare")) warnings.push({ message: "missing [BuildPrepare] section" });
  const variables = { ...DEFAULT_VARIABLES, ...collectVariables(meta) };
  variables.SOFTWAREVERSION ??= splitRootName(variables.ROOTNAME!).version!;
  const languages = new Set(meta.flatMap(({ language }) => language ?? []));
  const getScript = (name: string) => sections.get(name)?.text ?? "";
  return {
    ...document,
    variables,
    translations: new Map([...languages].map((language) => [language, collectVariables(meta, language)])),
    descriptions: parseDescriptions(document),
    scripts: {
      Globals: getScript("Globals"),
      Prepare: getScript("Prepare"),
      Install: getScript("Install"),
      Uninstall: getScript("Uninstall"),
    },
  };
}
