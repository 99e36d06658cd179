// How many published scripts and macros build with no grant, and whether the grants that tpkg proposes serve the rest. It
// needs OpenSSL's headers, pkg-config and Python. Run by `npm run corpus`.
import { execFile, execFileSync } from 'node:child_process'
import { cpSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'
import { BIN, manifest, writeFiles } from '../support/sandbox'

const TOP = process.env.TPKG_CORPUS_DIR ?? join(tmpdir(), 'tpkg-corpus')
const env = { ...process.env, TPKG_CACHE_DIR: join(TOP, 'cache'), TPKG_CONFINE: '1' }

const PROGRAMS = `ripgrep#14.1.1 fd-find#10.2.0 bat#0.22.1 hexyl#0.16.0 hyperfine#1.19.0 cbindgen#0.29.0 xsv#0.13.0
  mini-redis#0.4.1 oxipng#9.1.5 rustls-cert-gen#0.2.0 just#1.40.0 tokei#12.1.2`.split(/\s+/)

/** By a crate's name, what the manifest asks of it, and for a macro a use. */
const CRATES: Record<string, [requirement: string, use?: string]> = {
  'openssl-sys': ['"0.9"'],
  'libsqlite3-sys': ['{ version = "0.30", features = ["bundled"] }'],
  'zstd-sys': ['"2"'],
  'lz4-sys': ['"1"'],
  'bzip2-sys': ['"0.1"'],
  'lzma-sys': ['"0.1"'],
  'curl-sys': ['"0.4"'],
  'libffi-sys': ['"3"'],
  'libmimalloc-sys': ['"0.1"'],
  'secp256k1-sys': ['"0.10"'],
  'pyo3-ffi': ['{ version = "0.25", features = ["abi3-py38"] }'],
  'tree-sitter': ['"0.24"'],
  blake3: ['"1"'],
  psm: ['"0.1"'],
  cxx: ['"1"'],
  nix: ['"0.29"'],
  httparse: ['"1"'],
  eyre: ['"0.6"'],
  camino: ['"1"'],
  mime_guess: ['"2"'],
  markup5ever: ['"0.14"'],
  libm: ['"0.2"'],
  'portable-atomic': ['"1"'],
  'wasm-bindgen': ['"0.2"', '#[wasm_bindgen::prelude::wasm_bindgen] pub fn f() {}'],
  'async-trait': ['"0.1"', '#[async_trait::async_trait] pub trait T { async fn f(); }'],
  derive_more: ['{ version = "2", features = ["from"] }', '#[derive(derive_more::From)] pub struct S(pub u8);'],
  num_enum: ['"0.7"', '#[derive(num_enum::TryFromPrimitive)] #[repr(u8)] pub enum E { A }'],
  borsh: ['{ version = "1", features = ["derive"] }', '#[derive(borsh::BorshSerialize)] pub struct S;'],
  bytemuck: ['{ version = "1", features = ["derive"] }', '#[derive(bytemuck::Zeroable)] pub struct S;'],
  schemars: ['"1"', '#[derive(schemars::JsonSchema)] pub struct S;'],
  indoc: ['"2"', 'pub const S: &str = indoc::indoc!("a");'],
  phf: ['{ version = "0.11", features = ["macros"] }', 'pub static S: phf::Set<u8> = phf::phf_set!(1u8);'],
  'const-random': ['"0.1"', 'pub const N: u32 = const_random::const_random!(u32);'],
  maud: ['"0.27"', 'pub fn f() -> maud::Markup { maud::html!(p { "a" }) }'],
  askama: ['"0.14"', '#[derive(askama::Template)] #[template(path = "page.txt")] pub struct S;'],
  pest_derive: ['"2"\npest = "2"', '#[derive(pest_derive::Parser)] #[grammar = "words.pest"] pub struct P;'],
  include_dir: [
    '"0.7"',
    'pub static D: include_dir::Dir = include_dir::include_dir!("$CARGO_MANIFEST_DIR/templates");',
  ],
  'rust-embed': ['"8"', '#[derive(rust_embed::Embed)] #[folder = "templates"] pub struct D;'],
  'git-version': ['"0.3"', 'pub const V: &str = git_version::git_version!();'],
  dotenvy_macro: ['"0.15"', 'pub const V: &str = dotenvy_macro::dotenv!("MODE");'],
}

const tpkg = (cwd: string, args: string[]) =>
  new Promise<{ ok: boolean; stdout: string; stderr: string }>((resolve) =>
    execFile(process.execPath, [BIN, ...args], { cwd, env, maxBuffer: 1 << 28 }, (error, stdout, stderr) =>
      resolve({ ok: !error, stdout, stderr }),
    ),
  )

const [all, warned, granted] = [new Set<string>(), new Set<string>(), new Set<string>()]

/** Follows the proposals for as long as the build fails. */
async function checkConfined(dir: string) {
  for (let round = 0; ; round++) {
    const { ok, stderr } = await tpkg(dir, ['check', '--workspace', '--keep-going'])
    const proposals = [...stderr.matchAll(/^ +tpkg permissions allow (\S+) '?(.*?)'?$/gm)]
    for (const [, name, right] of proposals) (ok ? warned : granted).add(`${name} ${right}`)
    if (ok) break
    expect(proposals.length > 0 && round < 5, stderr).toBe(true)
    for (const [, name, right] of proposals) await tpkg(dir, ['permissions', 'allow', name, right])
  }
  const { packages } = JSON.parse((await tpkg(dir, ['permissions', '--json'])).stdout)
  for (const { id, seen } of packages) if (seen) all.add(id)
}

test('40 crates with a script or a macro', async () => {
  const dir = join(TOP, 'confined/crates')
  rmSync(dir, { recursive: true, force: true })
  const entries = Object.entries(CRATES)
  writeFiles(dir, {
    'Cargo.toml': manifest('user', `[dependencies]\n${entries.map(([name, [it]]) => `${name} = ${it}\n`).join('')}`),
    'src/lib.rs': entries.map(([, [, use = '']], i) => `pub mod m${i} { ${use} }\n`).join(''),
    'src/words.pest': 'word = { ASCII_ALPHA+ }',
    'templates/page.txt': 'text',
    '.env': 'MODE=quick',
  })
  const git = 'git init -q && git add . && git -c user.name=t -c user.email=t@example.invalid commit -qm first'
  execFileSync('sh', ['-c', git], { cwd: dir })
  expect(entries.length).toBe(40)
  await checkConfined(dir)
})

test.each(PROGRAMS)('%s', async (program) => {
  const dir = join(TOP, 'confined', program.replace('#', '-'))
  rmSync(dir, { recursive: true, force: true })
  cpSync(JSON.parse((await tpkg(TOP, ['info', `crate:${program}`, '--json'])).stdout).dir, dir, { recursive: true })
  await checkConfined(dir)
})

afterAll(() => {
  console.log({ packages: all.size, granted, warned })
  expect(new Set([...granted].map((it) => it.split(' ')[0])).size).toBeLessThanOrEqual(0.05 * all.size)
})
