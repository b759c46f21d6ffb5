// The umask and a setgid directory's group are inferred from the mode of a newly created file or directory.
// Querying the umask changes it temporarily, which would affect files that other threads create.

const OTHERS_WRITE = 0o022;
export const SET_GROUP_ID = 0o2000;
export const DEFAULT_DIRECTORY_MODE = 0o755;

/** Returns `storedMode` without the setuid and setgid bits, which would grant the installing user's privileges. */
export const sanitizeFileMode = (storedMode: number) => (storedMode & 0o777) | 0o400;

/** Returns `storedMode` with an execute bit for each read bit, plus the owner's `rwx`, which uninstall requires. */
export const sanitizeDirectoryMode = (storedMode: number) =>
  (storedMode & 0o1777) | 0o700 | ((storedMode & 0o044) >> 2);

/**
 * Returns `requestedMode` without the group and other write bits that are unset in `createdMode`, and with the setgid
 * bit of `createdMode`.
 */
export const restrictMode = (createdMode: number, requestedMode: number) =>
  (requestedMode & (createdMode | ~OTHERS_WRITE)) | (createdMode & SET_GROUP_ID);
