import { parentPort } from "node:worker_threads";
import { toFitoutError } from "../../../core/util/errors.ts";
import { extractArchive } from "./extract.ts";
import { GrowingFile } from "./growing-file.ts";
import type { WorkerRequest, WorkerResponse } from "./threads.ts";

const files = new Map<number, GrowingFile>();
const postResponse = (response: WorkerResponse) => parentPort!.postMessage(response);

parentPort!.on("message", (request: WorkerRequest) => {
  const { id } = request;
  if ("update" in request) return files.get(id)?.applyUpdate(request.update);
  const file = new GrowingFile(request.job.fd);
  files.set(id, file);
  void extractArchive(request.job, file)
    .then(
      (inventory) => postResponse({ id, inventory: JSON.stringify(inventory) }),
      (error) => postResponse({ id, error: toFitoutError(error).toJSON() }),
    )
    .finally(() => files.delete(id));
});
