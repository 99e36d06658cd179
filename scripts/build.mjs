// Bundles src/ into dist/. The command line is cut into pieces, so that a repeated command loads as little as it can.
import { execFileSync } from 'node:child_process'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const pieces = {
  index: 'src/index',
  main: 'src/entry/main',
  parse: 'src/commands/parse',
  cli: 'src/commands/cli',
  invocation: 'src/invocation/invocation',
  'hand-over': 'src/entry/hand-over',
}

/** Leaves an `import()` of another piece as a `require` of its bundle. */
const keepPiecesApart = {
  name: 'pieces',
  setup(builder) {
    builder.onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) => {
      const piece = Object.keys(pieces).find((name) => join(root, pieces[name]) === resolve(resolveDir, path))
      return piece && kind === 'dynamic-import' ? { path: `./${piece}.js`, external: true } : undefined
    })
  },
}

await build({
  absWorkingDir: root,
  entryPoints: Object.entries(pieces).map(([out, path]) => ({ in: `${path}.ts`, out })),
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'cjs',
  target: 'node20',

  // `require` is quicker than Node's loader for ES modules, which `import()` would start.
  supported: { 'dynamic-import': false },
  plugins: [keepPiecesApart],
  logLevel: 'warning',
})

if (!process.argv.includes('--no-types')) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  const flags = ['--declaration', '--emitDeclarationOnly', '--noCheck', '--outDir', 'dist/types']
  execFileSync(process.execPath, [tsc, ...flags], { cwd: root, stdio: 'inherit' })
}
