import assert from "node:assert/strict";
import { chooseAssets, getProgramName } from "../../../../managers/tools/github/assets.ts";

function chooseAssetNames(machine, names, project = "tool") {
  const [platform, arch, libc = platform === "linux" ? "glibc" : undefined] = machine.split("-");
  return chooseAssets(names.split(/\s+/), { names: [project], tag: "v1.386.0" }, { platform, arch, libc }).join(" ");
}

const RUST = `tool-x86_64-unknown-linux-musl.tar.gz tool-x86_64-unknown-linux-gnu.tar.gz tool-aarch64-linux-android.tar.gz
  tool-aarch64-unknown-linux-musl.tar.gz tool-armv7-unknown-linux-gnueabihf.tar.gz tool-x86_64-apple-darwin.tar.gz
  tool-x86_64-pc-windows-msvc.zip tool-x86_64-unknown-linux-gnu.tar.gz.sha256 source.tar.gz`;
const GO = `tool_1.386.0_Linux_x86_64.zip tool_1.386.0_Linux_x86_64.tar.gz tool_1.386.0_linux_amd64.deb checksums.txt
  tool_1.386.0_Linux_i386.tar.gz tool_1.386.0_Darwin_all.tar.gz tool_1.386.0_Darwin_x86_64.tar.gz tool-1.386.0.tar.gz`;

describe("release asset selection", () => {
  const cases = [
    ["linux-x64", RUST, "tool-x86_64-unknown-linux-gnu.tar.gz"],
    ["linux-x64-musl", RUST, "tool-x86_64-unknown-linux-musl.tar.gz"],
    ["linux-arm64", RUST, "tool-aarch64-unknown-linux-musl.tar.gz"],
    ["linux-arm", RUST, "tool-armv7-unknown-linux-gnueabihf.tar.gz"],
    ["linux-arm-musl", RUST, ""],
    ["darwin-arm64", RUST, "tool-x86_64-apple-darwin.tar.gz"],
    ["linux-x64", GO, "tool_1.386.0_Linux_x86_64.tar.gz"],
    ["linux-ia32", GO, "tool_1.386.0_Linux_i386.tar.gz"],
    ["darwin-arm64", GO, "tool_1.386.0_Darwin_all.tar.gz"],
    ["linux-arm64", GO, ""],
    ["linux-x64", "tool tool.exe tool-macos tool.1 install.sh", "tool"],
    ["linux-x64", "tool-linux tool-linux-arm64", "tool-linux"],
    ["linux-riscv64", "tool-linux tool-linux-arm64", ""],
    ["linux-x64", "tool-lite-linux64.zip tool-linux64.zip tool-win64.zip", "tool-linux64.zip"],
    ["darwin-arm64", "tool-mac-intel.zip tool-mac-arm.zip", "tool-mac-arm.zip"],
    ["darwin-x64", "tool-1.0.jar tool-1.0-sources.jar tool-1.0.jar.asc", "tool-1.0.jar"],
    ["linux-x64", "client-linux-x64 server-linux-x64 server-mac", "client-linux-x64 server-linux-x64"],
  ];
  for (const [machine, names, chosen] of cases) {
    it(`is ${chosen || "none"} for ${machine}`, () => assert.equal(chooseAssetNames(machine, names), chosen));
  }

  it("does not parse the project name as a platform", () => {
    assert.equal(chooseAssetNames("linux-x64", "arm-mac-linux-x64 arm-mac-darwin-x64", "arm-mac"), "arm-mac-linux-x64");
  });

  it("names a program without its version and platform", () => {
    const files = ["fmt_v3.1.0_linux_amd64", "a-b-x86_64-unknown-linux-gnu.gz", "lint-all", "k9s", "app-2.0.jar"];
    assert.deepEqual(files.map(getProgramName), ["fmt", "a-b", "lint-all", "k9s", "app"]);
  });
});
