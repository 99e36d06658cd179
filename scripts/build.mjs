// Bundles src/ into dist/. The command line is cut into pieces, so that a repeated command loads as little as it can.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const require = createRequire(import.meta.url)
const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const pieces = {
  index: 'src/index',
  main: 'src/entry/main',
  parse: 'src/commands/parse',
  cli: 'src/commands/cli',
  invocation: 'src/invocation/invocation',
  'ship-binding': 'src/entry/ship-binding',
  'hand-over': 'src/entry/hand-over',
  processes: 'src/process/processes',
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

/** The exports of a module that a file may use. Each costs time at every start, so a plain list of imports is taken at its word. */
function namesWanted(importer, path) {
  const [only, another] =
    readFileSync(importer, 'utf8').match(new RegExp(`^(?!import type).*['"]${path}['"]`, 'gm')) ?? []
  const listed = !another && /^import \{(.*)\}/.exec(only)?.[1].match(/\w+/g)
  return Object.keys(require(path)).filter((name) => name !== '__esModule' && (!listed || listed.includes(name)))
}

/** Loads a module when one of its exports is first used. Many commands need none of these. */
const loadLate = {
  name: 'late',
  setup(builder) {
    builder.onResolve(
      { filter: /^(node:(child_process|crypto|net|os|readline|tty|v8)|fastest-levenshtein)$/ },
      ({ path, namespace, importer }) =>
        namespace === 'late'
          ? { path, external: true }
          : { path: [path, ...namesWanted(importer, path)].join(' '), namespace: 'late' },
    )
    builder.onLoad({ filter: /./, namespace: 'late' }, ({ path: words }) => {
      const [path, ...names] = words.split(' ')
      const getters = names.map((name) => `get ${name}() { return require('${path}').${name} }`)
      return { contents: `module.exports = { ${getters.join(', ')} }` }
    })
  },
}

const common = {
  absWorkingDir: root,
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'cjs',
  target: 'node20',

  // `require` is quicker than Node's loader for ES modules, which `import()` would start.
  supported: { 'dynamic-import': false },
  plugins: [keepPiecesApart, loadLate],
  logLevel: 'warning',
}
const entryPoint = (out) => ({ in: `${pieces[out]}.ts`, out })
const notice = (name, dir) => ({
  js: `/* This file includes code of ${name}.\n\n${readFileSync(`${dir}/LICENSE`, 'utf8')}*/`,
})

// Node takes 8 ms to load the SQLite library's dozen files, so the piece that builds has them inside. They must fit the
// native binding, which is why package.json names one exact version.
const sqlite = join(root, 'node_modules/better-sqlite3')
const withSqlite = {
  entryPoints: [entryPoint('invocation')],
  plugins: [
    keepPiecesApart,
    loadLate,
    {
      name: 'sqlite',
      setup: (builder) => builder.onResolve({ filter: /^better-sqlite3$/ }, () => ({ path: `${sqlite}/lib/index.js` })),
    },
  ],
  // This takes out the comments too, and with them all but ASCII, which V8 holds in half the room.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  footer: notice('better-sqlite3', sqlite),
}

// Node takes 35 ms to load oclif's parser, nearly all of it for errors, help and logging. So the piece that parses
// has the parser alone inside it. A line that needs any of the rest fails there, and the entry gives it to all of oclif.
const oclif = join(root, 'node_modules/@oclif/core')
const LEFT_OUT = /\/lib\/(errors|help|logger|parser\/(errors|help))$/
const withParser = {
  entryPoints: [entryPoint('parse')],
  plugins: [
    keepPiecesApart,
    loadLate,
    {
      name: 'parser',
      setup(builder) {
        builder.onResolve({ filter: /^@oclif\/core\// }, ({ path }) => ({ path: require.resolve(path) }))
        builder.onResolve({ filter: /^\./ }, ({ path, resolveDir }) =>
          resolveDir.startsWith(oclif) && LEFT_OUT.test(resolve(resolveDir, path).replaceAll('\\', '/'))
            ? { path: 'oclif', namespace: 'left-out' }
            : undefined,
        )
        builder.onLoad({ filter: /./, namespace: 'left-out' }, () => ({ contents: '' }))
      },
    },
  ],
  footer: notice('@oclif/core', oclif),
}
// Every command reads this piece whole, with no bytecode to help.
const entry = { entryPoints: [entryPoint('main')], minifyWhitespace: true, minifySyntax: true, lineLimit: 200 }
const others = Object.keys(pieces).filter((name) => !['invocation', 'parse', 'main'].includes(name))
await Promise.all(
  [withSqlite, withParser, entry, { entryPoints: others.map(entryPoint) }].map((own) => build({ ...common, ...own })),
)

if (!process.argv.includes('--no-types')) {
  const tsc = require.resolve('typescript/bin/tsc')
  const flags = ['--declaration', '--emitDeclarationOnly', '--noCheck', '--outDir', 'dist/types']
  execFileSync(process.execPath, [tsc, ...flags], { cwd: root, stdio: 'inherit' })
}
