// The sources that are built. Each has a form for tpkg and one for Cargo, and a file to edit.
import { strictEqual } from 'node:assert'
import { execFileSync } from 'node:child_process'
import { appendFileSync, cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { info } from 'tpkg'

function write(dir, name, text) {
  mkdirSync(dirname(join(dir, name)), { recursive: true })
  writeFileSync(join(dir, name), text)
}

/** A published crate, which Cargo downloads with its dependencies before anything is timed. */
const published = (id, edit, more) => async (top) => {
  const dir = join(top, 'source')
  const found = await info({ packages: [id], cwd: top, env: { ...process.env, TPKG_CACHE_DIR: join(top, 'download') } })
  cpSync(found.dir, dir, { recursive: true })
  execFileSync('cargo', ['fetch', '--quiet'], { cwd: dir })
  return { tpkg: dir, cargo: dir, edit, caches: true, ...more }
}

/** A published program, with copies of the published crates of its own repository in place of the registry's. */
const reunited = (id, members, more) => async (top) => {
  const { tpkg: dir } = await published(id)(top)
  const cargo = (...args) => execFileSync('cargo', args, { cwd: dir, encoding: 'utf8', maxBuffer: 1 << 28 })
  const { packages } = JSON.parse(cargo('metadata', '--format-version=1'))
  const own = packages.filter(({ name, source }) => source && members.test(name))
  for (const { name, manifest_path } of own) cpSync(dirname(manifest_path), join(dir, 'own', name), { recursive: true })
  const patches = own.map(({ name }) => `${name}.path = "own/${name}"\n`)
  appendFileSync(join(dir, 'Cargo.toml'), `\n[patch.crates-io]\n${patches.join('')}`)
  cargo('fetch', '--quiet')
  return { tpkg: dir, cargo: dir, ...more }
}

/** `count` packages: libraries in a binary tree, most with a second import, and a program on top. */
const generated = (count) => async (top) => {
  const [tpkg, cargo] = [join(top, 'plain'), join(top, 'cargo')]
  for (let i = 0; i < count; i++) {
    const imports = [...new Set([2 * i + 1, 2 * i + 2, 3 * i + 5])].filter((it) => it < count).map((it) => `p${it}`)
    const sum = [`work(${i})`, ...imports.map((name) => `${name}::value()`)].join(' ^ ')
    const work = 'fn work(n: u64) -> u64 { (0..n).map(|x| x * x).filter(|x| x % 3 == 0).sum() }\n'
    const [file, text] =
      i === 0
        ? ['main.rs', `fn main() { println!("{}", ${sum}); }\n`]
        : ['lib.rs', `pub fn value() -> u64 { ${sum} }\n`]
    for (const dir of [tpkg, cargo]) write(dir, `src/p${i}/src/${file}`, work + text)
    const dependencies = imports.map((name) => `${name}.path = "../${name}"\n`).join('')
    write(cargo, `src/p${i}/Cargo.toml`, `[package]\nname = "p${i}"\nedition = "2024"\n[dependencies]\n${dependencies}`)
  }
  write(cargo, 'Cargo.toml', '[workspace]\nresolver = "3"\nmembers = ["src/*"]\n')
  execFileSync('cargo', ['generate-lockfile', '--quiet', '--offline'], { cwd: cargo })
  return { tpkg, cargo, edit: 'src/p0/src/main.rs', short: count <= 100 }
}

/** Fails unless a program prints the known answer for three lines of input. */
const answers = (args, expected) => (program) =>
  strictEqual(execFileSync(program, args, { input: 'one\ntwo\nthree\n', encoding: 'utf8' }), expected)

export const WORKLOADS = {
  bat: published('crate:bat#0.22.1', 'src/bin/bat/main.rs', {
    library: 'src/printer.rs',
    check: answers(['--plain', '--line-range=2:2'], 'two\n'),
  }),
  ripgrep: published('crate:ripgrep#14.1.1', 'crates/core/main.rs', {
    tests: true,
    check: answers(['-n', 't[w-z]o'], '2:two\n'),
  }),
  'ripgrep-crates': reunited('crate:ripgrep#14.1.1', /^(globset|ignore|grep(-.*)?)$/, {
    body: { file: 'own/globset/src/lib.rs', within: 'let syntax = regex_automata' },
    commands: ['check', 'build'],
  }),
  'rust-analyzer': reunited('crate:ra_ap_rust-analyzer#0.0.330', /^ra_ap_/, {
    body: { file: 'own/ra_ap_stdx/src/lib.rs', within: 'let replace_count =' },
    commands: ['check'],
  }),
  1: async (top) => ({ ...(await generated(1)(top)), edits: 50 }),
  100: generated(100),
  1000: generated(1000),
  // Here tpkg builds the Cargo workspace too.
  '400-cargo': async (top) => {
    const workload = await generated(400)(top)
    return { ...workload, tpkg: workload.cargo }
  },
}
