# Dotfiles. Copy this directory, customize it, and run `fitout plan --diff` to preview the changes.
# `fitout uninstall dotfiles` restores every file and setting that it replaced.
name: dotfiles
vars:
  name: { env: GIT_AUTHOR_NAME, default: Your Name }
  email: { env: GIT_AUTHOR_EMAIL, default: you@example.org }
  editorSettings:
    linux: ~/.config/Code/User/settings.json
    darwin: ~/Library/Application Support/Code/User/settings.json
  github: { env: FITOUT_GITHUB_URL, default: "https://github.com" }

tasks:
  - name: Links
    description: One link for each entry, so that the other files of these folders stay
    install:
      symlink:
        - { source: home, target: "~", each: true }
        - { source: config, target: ~/.config, each: true }

  - name: Shell
    install:
      - environment: { path: ~/.local/bin, set: { EDITOR: vim }, profile: true }
      - block:
          target: ~/.bashrc
          content: |
            alias ll='ls -lh'
            shopt -s histappend

  - name: Git
    install:
      git-config:
        user.name: "{{name}}"
        user.email: "{{email}}"
        init.defaultBranch: main
        pull.rebase: true

  - name: SSH
    install:
      - folder: { target: ~/.ssh, mode: "700" }
      - block:
          target: ~/.ssh/config
          content: |
            Host *
              ServerAliveInterval 60

  - name: Editor settings
    description: Only these keys change. Your comments and other settings stay.
    install:
      json:
        target: "{{editorSettings}}"
        set: { editor.formatOnSave: true, files.trimTrailingWhitespace: true }

  - name: Vim plugin
    install:
      git: { url: "{{github}}/tpope/vim-commentary", target: ~/.vim/pack/plugins/start/commentary }

  - name: Tools
    optional: true
    install: { tool: [shfmt, shellcheck] }
