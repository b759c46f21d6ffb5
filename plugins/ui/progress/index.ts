import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { Installable, InstallOptions } from "../../install/engine/types.ts";
import { createChecklist } from "./checklist.ts";
import { InstallerReview } from "./review.ts";
import { SessionTracker } from "./tracker.ts";
import type { Tracked } from "./types.ts";
import { formatReplacementQuestion } from "./format.ts";

export default definePlugin({
  consumes: ["Plugin"],
  provides: ["progress"],
  setup: ({ Plugin }) => ({
    progress: new Plugin<object>("fitout", []).freezePublicAPI({
      track: (installer?: Tracked) => new SessionTracker(installer),
      checklist: createChecklist,
      createReview: (installer: Installable, options: InstallOptions) => new InstallerReview(installer, options),
      replacementQuestion: formatReplacementQuestion,
    }),
  }),
});
