// Writes what is derived from the commands: oclif's manifest, the command reference and the man page.
// With --check it writes nothing, and fails if any of them is out of date.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Plugin } from '@oclif/core'
import { commandReference, manPage } from './reference.mjs'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const plugin = new Plugin({
  root,
  type: 'core',
  ignoreManifest: true,
  errorOnManifestCreate: true,
  respectNoCacheDefault: true,
})
await plugin.load()
const commands = Object.values(plugin.manifest.commands)

const files = {
  'oclif.manifest.json': `${JSON.stringify(plugin.manifest, null, 2)}\n`,
  'docs/commands.md': commandReference(commands),
  'man/tpkg.1': manPage(commands, plugin.pjson),
}

for (const [name, text] of Object.entries(files)) {
  const path = join(root, name)
  if (!process.argv.includes('--check')) {
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, text)
  } else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
    console.error(`${name} is out of date; run \`npm run generate\``)
    process.exitCode = 1
  }
}
