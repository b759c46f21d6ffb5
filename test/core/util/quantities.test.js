import assert from "node:assert/strict";
import { formatBytes, formatSeconds } from "../../../core/util/quantities.ts";

describe("quantities", () => {
  it("use the next unit when rounding reaches it", () => {
    assert.deepEqual([999, 1000, 999_960, 2.5e9].map(formatBytes), ["999 B", "1.0 kB", "1.0 MB", "2.5 GB"]);
    assert.deepEqual([0.04, 59.9, 59.96, 125].map(formatSeconds), ["0.0s", "59.9s", "1m 00s", "2m 05s"]);
  });
});
