# A development container on Debian or Ubuntu. Run it as the container's non-root user, such as from
# "postCreateCommand": sudo authenticates once. `fitout uninstall devcontainer --packages` reverts all changes.
name: devcontainer
vars:
  jq: 1.7.1
  cpu: { x64: amd64, arm64: arm64 }
  ghPackages: { env: GH_PACKAGES_URL, default: "https://cli.github.com/packages" }
  github: { env: FITOUT_GITHUB_URL, default: "https://github.com" }
  jqRelease: "{{github}}/jqlang/jq/releases/download/jq-{{jq}}"

tasks:
  - name: GitHub CLI
    description: An apt source with its key. If the package fails, the source goes too.
    when: { distro: debian }
    root: true
    recommends: false
    install:
      - file:
          - url: "{{ghPackages}}/githubcli-archive-keyring.gpg"
            target: /etc/apt/keyrings/github-cli.gpg
            mode: "644"
          - target: /etc/apt/sources.list.d/github-cli.list
            content: |
              deb [arch={{cpu}} signed-by=/etc/apt/keyrings/github-cli.gpg] {{ghPackages}} stable main
      - apt: gh

  - name: jq
    root: true
    install:
      file:
        url: "{{jqRelease}}/jq-linux-{{cpu}}"
        checksums: "{{jqRelease}}/sha256sum.txt"
        target: /usr/local/bin/jq
        mode: "755"

  - name: Shell
    install:
      - environment: { path: ~/.local/bin, set: { GH_NO_UPDATE_NOTIFIER: "1" }, profile: true }
      - git-config: { safe.directory: [/workspaces/project] }
