import path from "node:path";
import { type ReadContext, sha256 } from "fitout/sdk";

/** Returns the paths of the state files for the project in `directory`. */
export function getStatePaths(directory: string, { services }: ReadContext) {
  const home = path.join(services.c9!.stateFolder, "npm", sha256(directory).slice(0, 32));
  return { home, ledger: path.join(home, "ledger.json"), contents: path.join(home, "contents.json") };
}
