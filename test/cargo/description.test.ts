// What describes a package is an input only of the crates that read it.
import { expect, test } from 'vitest'
import { manifest, prints, sandbox, script } from '../support/sandbox'
import { IS_LINUX, onLinux } from '../support/systems'

const macro = (value: string) => `#[proc_macro]
pub fn about(_: proc_macro::TokenStream) -> proc_macro::TokenStream { format!("{:?}", ${value}).parse().unwrap() }\n`
const ONE = macro('std::env::var("CARGO_PKG_DESCRIPTION").unwrap()')
const ALL = macro('std::env::vars().find(|it| it.0 == "CARGO_PKG_DESCRIPTION").unwrap().1')

test.each([
  ['one variable', ONE, '', ['direct', 'expanded']],
  ['all variables', ALL, '', undefined],
  ['all variables and is stripped', ALL, '[profile.dev]\nstrip = true', undefined],
])('a new description reaches its readers, with a macro that reads %s', async (_, source, profile, compiled) => {
  const described = (text: string) => ({
    'Cargo.toml': manifest('app', `description = "${text}"\n[dependencies]\nmac = { path = "mac" }\n${profile}`),
  })
  const ws = sandbox({
    ...described('one'),
    'src/bin/blind.rs': prints(1),
    'src/bin/direct.rs': prints('env!("CARGO_PKG_DESCRIPTION")'),
    'src/bin/expanded.rs': prints('mac::about!()'),
    'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
    'mac/src/lib.rs': source,
  })
  await ws.tpkg('cargo build')
  ws.write(described('two'))
  const result = await ws.tpkg('cargo build')
  if (compiled && IS_LINUX) expect(result.compiled).toEqual(compiled)
  expect(['direct', 'expanded'].map((name) => ws.exec(ws.path(`target/debug/${name}`)))).toEqual(['two\n', 'two\n'])
})

onLinux('a script passes a new licence on, and a new description compiles nothing', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', 'license = "MIT"'),
    'build.rs': script('println!("cargo:rustc-env=TERMS={}", std::env::var("CARGO_PKG_LICENSE").unwrap());'),
    'src/main.rs': prints('env!("TERMS")'),
  })
  await ws.tpkg('run')
  ws.write({ 'Cargo.toml': manifest('app', 'license = "MIT"\ndescription = "new"') })
  expect((await ws.tpkg('run')).compiled).toEqual([])
  ws.write({ 'Cargo.toml': manifest('app', 'license = "ISC"') })
  expect((await ws.tpkg('run')).stdout).toBe('ISC\n')
})
