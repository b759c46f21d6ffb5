# A small TypeScript workspace, installed into ./workspace. It runs no scripts and does not require root.
name: starter
version: 2
introduction: >-
  <p>Sets up TypeScript, its language server and Prettier in the <code>workspace</code> folder.
  <code>fitout uninstall starter</code> takes it all away again.</p>
vars:
  indent: "2" # try: fitout plan --diff --var indent=4

tasks:
  - name: Tools
    description: TypeScript, its language server and Prettier, from npm
    cwd: workspace
    install:
      # A list is AND: every step must succeed, or the task is rolled back.
      - npm: [typescript@5.9.3, typescript-language-server@4.4.1, prettier@3.6.2]
      - environment: { path: node_modules/.bin }

  - name: Settings
    description: A whole file, some keys of a JSON file, and a block in a file that stays yours
    cwd: workspace
    install:
      - file:
          target: .editorconfig
          content: |
            [*]
            indent_size = {{indent}}
      - json: { target: tsconfig.json, set: { compilerOptions: { strict: true, module: nodenext } } }
      - block: { target: .gitignore, content: node_modules }

  - name: Next steps
    install:
      message: In the folder of this installer, try "fitout exec -- tsc --version".
