import type { Invocation, Services } from "fitout/sdk";
import {
  BASE_LANGUAGE,
  findDependencyCalls,
  isTruthyValue,
  toPackageRecord,
  type PackageDefinition,
} from "../format/definition.ts";
import { openPackage } from "../format/package-file.ts";
import { isPackageFile } from "../format/package-header.ts";
import { parseSpec } from "../format/spec.ts";
import { readText, getInputFileSize } from "../format/text.ts";
import { formatRequirement } from "../requirements.ts";
import { reportDocumentWarnings } from "./warnings.ts";

function serializePackageInfo(definition: PackageDefinition) {
  const { variables, descriptions, translations } = definition;
  const { kind, ...record } = toPackageRecord(variables);
  const calls = findDependencyCalls(definition);
  const listRequirements = (requestedKind: string) => [
    ...new Map(
      calls
        .filter((call) => call.kind === requestedKind)
        .map((call) => [formatRequirement(call.requirement), call.requirement]),
    ).values(),
  ];
  const languages = [...new Set([...translations.keys(), ...descriptions.keys()])].filter(
    (name) => name !== BASE_LANGUAGE,
  );
  const getTranslation = (language: string) => ({
    displayName: translations.get(language)?.DISPLAYNAME,
    summary: translations.get(language)?.SUMMARY,
    license: translations.get(language)?.LICENSE,
    description: descriptions.get(language),
  });
  return {
    ...record,
    rootName: variables.ROOTNAME!,
    description: descriptions.get(BASE_LANGUAGE),
    maintainer: variables.MAINTAINER || undefined,
    packager: variables.PACKAGER || undefined,
    license: variables.LICENSE || undefined,
    target: variables.AUTOPACKAGETARGET || undefined,
    rootInstallOnly: isTruthyValue(variables.ROOTINSTALLONLY),
    requires: listRequirements("require"),
    recommends: listRequirements("recommend"),
    translations: Object.fromEntries(languages.sort().map((language) => [language, getTranslation(language)])),
  };
}

function formatInfoLines(info: ReturnType<typeof serializePackageInfo>): string[] {
  const rows = Object.entries({
    "Root name": info.rootName,
    "Short name": info.shortName,
    Version: `${info.version} (package ${info.packageVersion}, interface ${info.interfaceVersion})`,
    Architectures: info.architectures.join(", ") || "any",
    "Installed by": info.rootInstallOnly ? "root only" : undefined,
    Maintainer: info.maintainer,
    Packager: info.packager,
    License: info.license,
    "Web site": info.url,
    Repository: info.repository,
    Translations: Object.keys(info.translations).join(", "),
    Requires: info.requires.map(formatRequirement),
    Recommends: info.recommends.map(formatRequirement),
  }).flatMap(([label, value]) =>
    [value || []].flat().map((text, index) => `  ${(index === 0 ? label : "").padEnd(15)}${text}`),
  );
  const title = info.summary ? `${info.displayName}: ${info.summary}` : info.displayName;
  return [title, ...rows, ...(info.description ? ["", ...info.description.split("\n")] : [])];
}

export async function runInfoCommand(invocation: Invocation, c9: Services["c9"]): Promise<void> {
  const file = c9.resolve(invocation.args[0]!);
  getInputFileSize(file);
  if (file.endsWith(".package") || isPackageFile(file)) {
    const opened = await openPackage(file);
    const info = serializePackageInfo(opened);
    return invocation.print({ type: "package", ...info, sha256: opened.sha256 }, () => formatInfoLines(info));
  }
  const spec = parseSpec(readText(file), file);
  const info = serializePackageInfo(spec);
  invocation.print({ type: "spec", ...info, warnings: reportDocumentWarnings(spec, invocation) }, () =>
    formatInfoLines(info),
  );
}
