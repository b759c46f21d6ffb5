/** The format version of the bundle description and of the copy record. */
export const FORMAT_VERSION = 1;

/** The following constants name the top-level entries of an extracted bundle, other than `fitout.lock`. */
export const DESCRIPTION_FILE = "fitout-bundle.json";
export const FILES_DIRECTORY = "installer";
export const DOWNLOADS_DIRECTORY = "downloads";
export const VENDORED_DIRECTORY = "vendored";

/** The name of the file that lists the copied files. It is stored in the destination directory on the target. */
export const COPY_RECORD_FILE = ".fitout-bundle.json";

export interface BundleDescription {
  format: typeof FORMAT_VERSION;
  name: string;
  version?: string | number;
  /** The default destination of `FILES_DIRECTORY`, relative to `$FITOUT_HOME/bundles`. */
  folder: string;
  /** The path of the installer file, relative to `FILES_DIRECTORY`. */
  entry: string;
  /** The plugin specifiers that replace the manifest's `plugins`, which may contain paths on the build machine. */
  plugins: string[];
  /** Maps each bundled extension's name to its specifier. An extension that is not yet loaded is loaded as a plugin. */
  extensions: Record<string, string>;
  /** The values of `--var` at build time, which determine the URLs of the bundled downloads. */
  vars?: Record<string, string>;
}
