// Makes the tarball that npm installs on Windows: npm run pack:windows -- [DIR]
// npm's commands there start the program that a script's first line names. bin/run.js names /bin/sh, so this has another script.
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { create, extract } from 'tar'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const out = resolve(process.env.INIT_CWD ?? '.', process.argv[2] ?? '.')
const staging = mkdtempSync(join(tmpdir(), 'tpkg-pack-'))
try {
  const pack = [process.env.npm_execpath, 'pack', '--silent', '--pack-destination', staging]
  execFileSync(process.execPath, pack, { cwd: root, stdio: ['ignore', 'ignore', 'inherit'] })
  const [name] = readdirSync(staging)
  await extract({ file: join(staging, name), cwd: staging })

  const manifest = join(staging, 'package/package.json')
  const changes = { bin: { tpkg: 'bin/windows.js' }, os: ['win32'], engines: { node: '>=22.14' } }
  writeFileSync(manifest, `${JSON.stringify({ ...JSON.parse(readFileSync(manifest, 'utf8')), ...changes }, null, 2)}\n`)
  writeFileSync(join(staging, 'package/bin/windows.js'), "#!/usr/bin/env node\nrequire('./run.js')\n")

  const file = join(out, name.replace(/\.tgz$/, '-windows.tgz'))
  mkdirSync(out, { recursive: true })
  await create({ file, cwd: staging, gzip: true, portable: true }, ['package'])
  console.log(file)
} finally {
  rmSync(staging, { recursive: true, force: true })
}
