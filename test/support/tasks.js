/** Returns a task that creates the file `name`, and removes it on undo. */
export const createTouchTask = (name, options) => ({
  name,
  ...options,
  install: { bash: { code: `touch ${name}`, undo: `rm -f ${name}` } },
});

/** Returns shell code that blocks until `file` exists. */
export const createWaitScript = (file) => `until [ -e ${file} ]; do sleep 0.05; done`;

/** Returns the files of a project whose fitout.json has `tasks`. */
export const createManifestFiles = (tasks, fields) => ({
  "fitout.json": { name: "demo", version: 1, ...fields, tasks },
});
