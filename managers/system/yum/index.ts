import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";

export default defineManager({
  name: "yum",
  aliases: ["centos", "rhel", "fedora", "dnf"],
  description: "Installs Fedora, RHEL and CentOS packages with dnf or yum",
  isAvailable: (context) =>
    Boolean(context.which("rpm") && ["dnf", "microdnf", "yum"].some((name) => context.which(name))),
  ...createSystemManagerHooks({
    spec: /^(@[\w^][\w .:/+-]*|(?!.*:\/\/)[\w/][\w.+~^:/()-]*(=[\w.+~^:-]+)?)$/,
    example: '"tmux", "tmux-3.3a", "pkgconfig(zlib)", "@Development Tools" or "./tool.rpm"',
    extension: /\.rpm$/,
    importTool: () => import("./tool.ts"),
  }),
});
