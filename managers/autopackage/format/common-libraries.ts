/** Returns a [Test] script that derives interface versions from the file names of the libraries in `names`. */
const createFileNameTestScript = (...names: string[]) =>
  `INTERFACE_VERSIONS="${names.map((name) => `$(testForLib -i ${name})`).join(" ")}"`;

/**
 * Returns a [Test] script for libraries whose file name contains the release series, such as libnss3.so. The `series`
 * parameter maps each file name to an interface version.
 */
const createSeriesTestScript = (series: Record<string, string>) =>
  Object.entries(series)
    .map(([name, version]) => `if testForLib ${name}; then INTERFACE_VERSIONS="$INTERFACE_VERSIONS ${version}"; fi`)
    .join("\n");

const QT_TEST = `for library in libqt-mt.so libqt.so libQtCore.so libQt5Core.so libQt6Core.so; do
  SOFTWARE_VERSIONS="$SOFTWARE_VERSIONS $(testForLib -v $library)"
done
INTERFACE_VERSIONS=$SOFTWARE_VERSIONS`;

const TEST_SCRIPTS = new Map([
  ["glut", createFileNameTestScript("libglut.so")],
  ["popt", createFileNameTestScript("libpopt.so")],
  ["ao", createFileNameTestScript("libao.so")],
  ["gtkspell", createFileNameTestScript("libgtkspell.so")],
  ["gnutls", createFileNameTestScript("libgnutls.so")],
  ["ncurses", createFileNameTestScript("libncurses.so", "libncursesw.so")],
  ["audiofile", createFileNameTestScript("libaudiofile.so")],
  ["nss", createSeriesTestScript({ "libnss3.so": "3.99" })],
  ["nspr", createSeriesTestScript({ "libnspr4.so": "4.99" })],
  [
    "soup",
    `${createFileNameTestScript("libsoup-2.2.so")}\n${createSeriesTestScript({ "libsoup-2.2.so": "2.2", "libsoup-2.4.so": "2.4", "libsoup-3.0.so": "3.0" })}`,
  ],
  ["qt", QT_TEST],
]);

/**
 * Returns the skeleton source for the library `rootName`, or `undefined` if `TEST_SCRIPTS` has no entry for it.
 * Because these libraries have no canonical root name, the lookup key is the last segment without a "lib" prefix.
 */
export function generateCommonLibrarySkeleton(rootName: string): string | undefined {
  const name = rootName.slice(rootName.lastIndexOf("/") + 1);
  const test = TEST_SCRIPTS.get(name.toLowerCase().replace(/^lib/, ""));
  return test && `[Meta]\nRootName: ${rootName}\nDisplayName: ${name}\nShortName: ${name}\n\n[Test]\n${test}\n`;
}
