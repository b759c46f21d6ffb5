import { createHash } from "node:crypto";
import { assertExitSuccess } from "../../../support/autopackage.js";

export const renderRepository = (...entries) =>
  `<luau-repository interface="1.3">\n${entries.join("\n")}\n</luau-repository>`;

export const renderRelease = (version, ...content) => `<software version="${version}">${content.join("")}</software>`;

export const renderMessage = (id, text) => `<update type="message"><id>${id}</id><short>${text}</short></update>`;

export const renderMove = (url) =>
  `<update type="luau-config"><id>move</id><short>New home</short><set url="${url}"/></update>`;

export const computeDigest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest("hex");

/** Renders a `package` with the size and MD5 of `bytes`, weighted so that `urls` are almost always tried in order. */
export function renderPackage(type, bytes, ...urls) {
  const mirrors = urls.map((url, index) => `<mirror weight="${Math.floor(2e9 / 44_000 ** index)}">${url}</mirror>`);
  return `<package type="${type}" size="${Buffer.byteLength(bytes)}" md5="${computeDigest("md5", bytes)}">${mirrors.join("")}</package>`;
}

/** Runs fitout with `args`, and throws with its output if it fails. */
export const runSuccessfully = async (workspace, ...args) => assertExitSuccess(await workspace.fitout(...args));

export const listRegisteredPrograms = async (workspace) =>
  (await runSuccessfully(workspace, "register", "--list", "--json")).json.programs;

export const listRegisteredVersions = async (workspace) =>
  (await listRegisteredPrograms(workspace)).map(({ id, version }) => `${id} ${version}`);
