// Published crates whose macros and scripts read more than they say, each through an edit, an undone edit and a second
// checkout. Cargo downloads them, and prost-build needs `protoc`. Run by `npm run corpus`.
import { execFile, execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { BIN, manifest, prints, writeFiles, type Env, type Files } from '../support/sandbox'

const TOP = process.env.TPKG_CORPUS_DIR ?? join(tmpdir(), 'tpkg-corpus')
const AUTHOR = {
  GIT_AUTHOR_NAME: 't',
  GIT_AUTHOR_EMAIL: 't@example.invalid',
  GIT_COMMITTER_NAME: 't',
  GIT_COMMITTER_EMAIL: 't@example.invalid',
}
const BASE = { ...process.env, ...AUTHOR, TPKG_CACHE_DIR: join(TOP, 'cache'), RUST_PATH: undefined, CI: undefined }

/** What makes one state of a checkout, and what its program must then print. */
type State = { files?: Files; env?: Env; tag?: string; prints: string }
/** `shows` names a case that prints nothing, but leaves a file in the folder that napi-rs's command line gives it. */
type Case = { manifest: string; files: Files; command?: string[]; states: [State, State]; shows?: 'napi' }

const WATCHES_DIST = { 'build.rs': 'fn main() { println!("cargo:rerun-if-changed=dist") }', 'dist/a.js': '' }
const DIST_STATES: Case['states'] = [
  { files: { 'dist/b.js': null }, prints: '1' },
  { files: { 'dist/b.js': '' }, prints: '2' },
]
const TAG_STATES: Case['states'] = [
  { tag: 'v1', prints: 'v1' },
  { tag: 'v2', prints: 'v2' },
]
const schema = (field: string) => ({
  '../proto/item.proto': `syntax = "proto3"; package shop; message Item { int32 ${field} = 1; }`,
})

const CASES: Record<string, Case> = {
  include_dir: {
    manifest: '[dependencies]\ninclude_dir = "=0.7.4"',
    files: {
      ...WATCHES_DIST,
      'src/main.rs': `static DIST: include_dir::Dir = include_dir::include_dir!("$CARGO_MANIFEST_DIR/dist");\n${prints('DIST.files().count()')}`,
    },
    states: DIST_STATES,
  },
  'rust-embed': {
    manifest: '[dependencies]\nrust-embed = { version = "8", features = ["debug-embed"] }',
    files: {
      ...WATCHES_DIST,
      'src/main.rs': `#[derive(rust_embed::Embed)] #[folder = "dist"] struct Dist;\n${prints('Dist::iter().count()')}`,
    },
    states: DIST_STATES,
  },
  rstest: {
    manifest: '[dev-dependencies]\nrstest = { version = "0.25", default-features = false }',
    files: {
      'cases/a.txt': '',
      'src/main.rs':
        'fn main() {}\n#[cfg(test)] #[rstest::rstest] fn each(#[files("cases/*.txt")] _path: std::path::PathBuf) {}',
    },
    command: ['test', '--', '--list'],
    states: [
      { files: { 'cases/b.txt': null }, prints: '1 test,' },
      { files: { 'cases/b.txt': '' }, prints: '2 tests,' },
    ],
  },
  defmt: {
    manifest: '[dependencies]\ndefmt = { version = "1", features = ["unstable-test"] }',
    files: {
      'src/main.rs': `fn main() { defmt::info!("x"); println!("logged: {}", !defmt::export::fetch_bytes().is_empty()) }`,
    },
    states: [
      { env: { DEFMT_LOG: 'error' }, prints: 'logged: false' },
      { env: { DEFMT_LOG: 'info' }, prints: 'logged: true' },
    ],
  },
  vergen: {
    manifest: '[build-dependencies]\nvergen = { version = "=8.3.2", features = ["git", "gitcl"] }',
    files: {
      'build.rs': 'fn main() { vergen::EmitBuilder::builder().git_describe(false, true, None).emit().unwrap() }',
      'src/main.rs': prints('env!("VERGEN_GIT_DESCRIBE")'),
    },
    states: TAG_STATES,
  },
  'shadow-rs': {
    manifest:
      '[build-dependencies]\nshadow-rs = { version = "1", default-features = false, features = ["build"] }\n[dependencies]\nshadow-rs = { version = "1", default-features = false }',
    files: {
      'build.rs': 'fn main() { shadow_rs::ShadowBuilder::builder().build().unwrap(); }',
      'src/main.rs': `shadow_rs::shadow!(build);\n${prints('build::TAG')}`,
    },
    states: TAG_STATES,
  },
  built: {
    manifest: '[build-dependencies]\nbuilt = "0.8"',
    files: {
      'build.rs': 'fn main() { built::write_built_file().unwrap() }',
      'src/main.rs': `include!(concat!(env!("OUT_DIR"), "/built.rs"));\n${prints('CI_PLATFORM.unwrap_or("a desk")')}`,
    },
    // Like Cargo, tpkg runs this script again only for an edit, or in another checkout.
    states: [
      { files: { state: '1' }, prints: 'a desk' },
      { files: { state: '2' }, env: { GITLAB_CI: 'true' }, prints: 'GitLab' },
    ],
  },
  napi: {
    manifest: '[lib]\ncrate-type = ["cdylib"]\n[dependencies]\nnapi = "3"\nnapi-derive = "3"',
    files: { 'src/lib.rs': '' },
    command: ['build'],
    states: ['first_name', 'second_name'].map((name) => ({
      files: { 'src/lib.rs': `#[napi_derive::napi(js_name = "${name}")] pub fn exported() {}` },
      prints: name,
    })) as Case['states'],
    shows: 'napi',
  },
  'prost-build': {
    manifest: '[dependencies]\nprost = "0.13"\n[build-dependencies]\nprost-build = "0.13"',
    files: {
      'build.rs': `fn main() { prost_build::compile_protos(&["../proto/item.proto"], &["../proto"]).unwrap() }`,
      'src/main.rs': `include!(concat!(env!("OUT_DIR"), "/shop.rs"));\n${prints('format!("{:?}", Item::default())')}`,
    },
    states: [
      { files: schema('price'), prints: 'price' },
      { files: schema('weight'), prints: 'weight' },
    ],
  },
}

test.each(Object.entries(CASES))(
  '%s',
  async (name, { manifest: rest, files, command = ['run'], states: [first, second], shows }) => {
    const top = join(TOP, 'hidden-inputs', name)
    const git = (checkout: string, ...args: string[]) =>
      execFileSync('git', args, { cwd: join(top, checkout), env: BASE })
    const expectState = async (checkout: string, state: State) => {
      const cwd = join(top, checkout, 'app')
      writeFiles(cwd, { ...files, ...state.files })
      for (const tag of state.tag ? `${git(checkout, 'tag')}`.split('\n').filter(Boolean) : [])
        git(checkout, 'tag', '-d', tag)
      if (state.tag) git(checkout, 'tag', state.tag)
      const bindings = join(top, checkout, 'target/napi-rs')
      if (shows) mkdirSync(bindings, { recursive: true })
      const env = { ...BASE, ...state.env, ...(shows && { NAPI_TYPE_DEF_TMP_FOLDER: bindings }) }
      const { stdout, stderr } = await promisify(execFile)(
        process.execPath,
        [BIN, command[0], '--explain', ...command.slice(1)],
        { cwd, env, encoding: 'utf8' },
      )
      expect(shows ? readFileSync(join(bindings, 'app'), 'utf8') : stdout, stderr).toContain(state.prints)
      return (
        /Finished (\d+ compiled)/.exec(stderr)?.[1] +
        (/Unobserved (.*)/.exec(stderr)?.[1].replace(/^/, ', unobserved: ') ?? '')
      )
    }

    rmSync(top, { recursive: true, force: true })
    writeFiles(join(top, 'one'), {
      'Cargo.toml': '[workspace]\nmembers = ["app"]\nresolver = "2"',
      '.gitignore': 'dist\ntarget\n',
      'app/Cargo.toml': manifest('app', rest),
    })
    writeFiles(join(top, 'one/app'), files)
    execFileSync('cargo', ['generate-lockfile', '--quiet'], { cwd: join(top, 'one'), env: BASE })
    for (const args of [
      ['init', '-q'],
      ['add', '-A'],
      ['commit', '-qm', 'first'],
    ])
      git('one', ...args)
    git('.', 'clone', '-q', 'one', 'two')

    const steps = [
      await expectState('one', first),
      await expectState('one', second),
      await expectState('one', first),
      await expectState('two', second),
    ]
    console.log(`${name}: first ${steps[0]}; edit ${steps[1]}; undone ${steps[2]}; second checkout ${steps[3]}`)
  },
)
