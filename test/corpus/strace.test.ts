// Holds the tracer's record against strace's, for scripts made of published crates. Run by `npm run corpus`.
import { execFile } from 'node:child_process'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { manifest, sandbox, TRIPLE } from '../support/sandbox'
import { compareWithStrace } from '../support/strace'

const TARGET = join(process.env.TPKG_CORPUS_DIR ?? join(tmpdir(), 'tpkg-corpus'), 'strace')

test.each([
  ['cc', 'cc = "1"', 'cc::Build::new().file("f.c").compile("f");'],
  [
    'tempfile',
    'tempfile = "3"',
    `let dir = tempfile::tempdir().unwrap(); std::fs::write(dir.path().join("a"), "").unwrap(); tempfile::tempfile().unwrap();
    tempfile::NamedTempFile::new_in("out").unwrap().persist("out/made").unwrap();
    tempfile::NamedTempFile::new_in("out").unwrap().persist_noclobber("out/new").unwrap();`,
  ],
  [
    'gix',
    'gix = { version = "0.73", default-features = false, features = ["status", "revision", "parallel"] }',
    `let repository = gix::discover(".").unwrap(); repository.is_dirty().unwrap();
    repository.head_commit().unwrap().describe().format().unwrap();`,
  ],
])('the tracer records every path that strace sees %s use', async (name, dependency, body) => {
  const ws = sandbox({
    'Cargo.toml': manifest(`uses-${name}`, `[dependencies]\n${dependency}\n[profile.dev]\ndebug = false`),
    'src/main.rs': `fn main() { ${body} }`,
    'f.c': '#include <stdio.h>\nint f() { return 1; }',
    'out/.keep': '',
  })
  await promisify(execFile)('cargo', ['build', '--quiet', '--target-dir', TARGET], {
    cwd: ws.dir,
    env: { ...process.env, CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback' },
  })
  ws.commit('./', {}, 'v1')
  const env = { ...ws.env, OUT_DIR: ws.path('out'), TARGET: TRIPLE, HOST: TRIPLE, OPT_LEVEL: '0' }
  const { gap, seen, missed } = compareWithStrace(join(TARGET, `debug/uses-${name}`), ws.dir, env)
  expect([gap, missed]).toEqual([undefined, []])
  expect(seen).toBeGreaterThan(5)
})
