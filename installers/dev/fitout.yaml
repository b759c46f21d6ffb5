# System tools for fitout's tests and benchmark. A test whose tool is missing is skipped, or fails if CI=true.
name: fitout-dev
version: 1
tasks:
  - name: Basic tools
    recommends: false
    install:
      apt: [git, curl, ca-certificates, procps, util-linux, mount, iproute2, sudo, passwd, openssl, e2fsprogs]
      yum: [git, curl, ca-certificates, procps-ng, util-linux, iproute, sudo, shadow-utils, openssl, e2fsprogs]

  - name: Archivers
    recommends: false
    install:
      apt: [tar, gzip, zip, unzip, xz-utils, bzip2, zstd, libarchive-tools]
      yum: [tar, gzip, zip, unzip, xz, bzip2, zstd, bsdtar]

  - name: A case-insensitive file system
    recommends: false
    install:
      apt: [exfat-fuse, exfatprogs]
      message: Install exfat-fuse and exfatprogs to run the tests of case-insensitive file systems.

  - name: Compilers
    description: For the packages that tests build from source
    recommends: false
    install:
      apt: [gcc, g++, libc6-dev, make]
      yum: [gcc, gcc-c++, glibc-devel, make]

  - name: Packaging tools
    description: Real apt and dnf, and what builds their fixture repositories
    recommends: false
    install:
      apt: [dpkg-dev, gnupg, dnf, rpm, createrepo-c]
      yum: [rpm-build, createrepo_c]

  - name: Python and Ruby
    recommends: false
    install:
      apt: [python3, python3-venv, python3-pip, ruby]
      yum: [python3, python3-pip, ruby, rubygems]

  - name: Go and Rust
    recommends: false
    install:
      apt: [golang-go, cargo]
      yum: [golang, cargo]

  - name: Other systems' tools
    description: Package managers, a stand-in for sudo, and the shells that fitout writes for
    recommends: false
    install:
      apt: [zypper, pacman-package-manager, opendoas, busybox, zsh, fish]
      yum: [zypper, pacman, opendoas, busybox, zsh, fish]

  - name: SSH and Ansible
    recommends: false
    install:
      apt: [openssh-server, openssh-client, ansible-core]
      yum: [openssh-server, openssh-clients, ansible-core]

  - name: npm 10
    description: The npm tests run on each of npm 10, 11 and 12
    cwd: ../../node_modules/.cache/npm-10
    install: { npm: npm@10 }

  - name: npm 11
    cwd: ../../node_modules/.cache/npm-11
    install: { npm: npm@11 }

  - name: npm 12
    cwd: ../../node_modules/.cache/npm-12
    install: { npm: npm@12 }

  - name: Other Nodes
    description: 24 for npm 12, and 20 for VS Code. They are conda-forge's builds, so they need micromamba
    cwd: ~/.cache/fitout-dev
    unless: "! command -v micromamba || { test -x node-20/bin/node && test -x node-24/bin/node; }"
    install:
      bash: |
        set -e
        create() { micromamba create --yes --quiet --override-channels --channel conda-forge --prefix "$PWD/$1" "$2"; }
        create node-20 'nodejs=20'
        create node-24 'nodejs>=24.15,<25'

  - name: Browser
    description: For the wizard's tests
    recommends: false
    install:
      apt: [chromium, fonts-dejavu-core]
      yum: [chromium, dejavu-sans-fonts, dejavu-sans-mono-fonts]

  - name: VS Code's command line
    description: The real one, as code-server ships it, for the tests of editor extensions
    cwd: ~/.cache/fitout-dev
    unless: test -d node_modules/code-server/lib/vscode/node_modules/minimist
    install:
      bash: |
        set -e
        npm install --prefix . --ignore-scripts code-server@4.100.3
        npm install --prefix node_modules/code-server/lib/vscode --ignore-scripts --omit=dev
