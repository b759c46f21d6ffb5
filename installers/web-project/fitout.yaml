# Bootstraps a web project. After `fitout install`, `fitout exec -- npm test` uses the project-local Node.js.
name: web-project
vars:
  port: { env: PORT, default: "3000" }
include:
  - { path: "fitout:node", vars: { version: 22.20.0 } }

tasks:
  - name: Dependencies
    description: Runs again when the lockfile changes. A failure leaves the old node_modules.
    install:
      - bash: { code: npm ci, reads: [package.json, package-lock.json], writes: node_modules }
      - environment: { path: node_modules/.bin }

  - name: Local settings
    install:
      - file: { source: env.template, target: .env, template: true, mode: "600" }
      - folder: var/uploads

  - name: Editor
    optional: true
    install:
      - json:
          target: .vscode/settings.json
          set: { editor.defaultFormatter: esbenp.prettier-vscode, editor.formatOnSave: true }
      # An object is OR: if no editor is on PATH, the `message` branch prints a hint instead of failing.
      - vscode: esbenp.prettier-vscode
        message: Install the Prettier extension in your editor to format on save.
