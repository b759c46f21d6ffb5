import { getLastChangeTime, listEntryNames } from "../shared/queries.ts";

export const SOURCES = ["/etc/apt/sources.list", "/etc/apt/sources.list.d", "/var/lib/dpkg/arch"];

const LISTS_DIRECTORY = "/var/lib/apt/lists";

export const listIndexFiles = () => listEntryNames(LISTS_DIRECTORY).filter((name) => name.includes("_Packages"));

/** Returns the latest ctime in `LISTS_DIRECTORY`. `apt-get update` always modifies the "partial" subdirectory. */
export const getLastRefreshTime = () => getLastChangeTime(LISTS_DIRECTORY);

export const shouldRefreshLists = () =>
  listIndexFiles().length === 0 || SOURCES.some((file) => getLastChangeTime(file) > getLastRefreshTime());
