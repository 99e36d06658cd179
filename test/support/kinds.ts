// One small project, written as plain packages and as Cargo packages, so that a cache test can be run on both.
import { manifest, sandbox, script, type Files, type Options } from './sandbox'

export const KINDS = ['plain', 'cargo'] as const

type Parts = { dep?: string; mac?: string; script?: string; files?: Files }

export const MACRO = (body: string) =>
  `use proc_macro::TokenStream as T;\n#[proc_macro] pub fn m(_: T) -> T { format!("{:?}", ${body}).parse().unwrap() }`

/** The program `app` in the checkout `one`. `files` lie in its package, whose directory is `at('')`. */
export function project(kind: (typeof KINDS)[number], main: string, parts: Parts = {}, whenDone?) {
  const at = (name: string, checkout = 'one') => `${checkout}/src/app/${name}`
  const libraries = (['dep', 'mac'] as const).filter((name) => parts[name] !== undefined)
  const files: Files = { [at('main.rs')]: main }
  for (const [name, content] of Object.entries(parts.files ?? {})) files[at(name)] = content
  for (const name of libraries)
    files[`one/src/${name}/lib.rs`] =
      (name === 'mac' && kind === 'plain' ? '// tpkg: crate-type proc-macro\n' : '') + parts[name]
  if (parts.script !== undefined) {
    files[at(kind === 'plain' ? 'pkg.rs' : 'build.rs')] = script(
      parts.script + (kind === 'plain' ? 'tpkg::api::build_default();' : ''),
    )
  }
  if (kind === 'cargo') {
    files['one/Cargo.toml'] = '[workspace]\nresolver = "2"\nmembers = ["src/app"]'
    files[at('Cargo.toml')] = manifest(
      'app',
      `[[bin]]\nname = "app"\npath = "main.rs"\n[dependencies]\n${libraries.map((it) => `${it}.path = "../${it}"`).join('\n')}`,
    )
    for (const name of libraries)
      files[`one/src/${name}/Cargo.toml`] = manifest(name, `[lib]\npath = "lib.rs"\nproc-macro = ${name === 'mac'}`)
  }
  const ws = sandbox(files, 'ws', whenDone)
  const workspace = (checkout = 'one') => (kind === 'plain' ? checkout : `${checkout}/.rust`)
  const run = async (options: Options = {}, flags = '') => {
    const result = await ws.tpkg(`run app --explain ${flags}`, { cwd: 'one', ...options })
    return Object.assign(result, {
      out: result.stdout.trim(),
      why: [...result.stderr.matchAll(/^ *because (.*)/gm)].map((it) => it[1]),
    })
  }
  /** Builds, and then again, so that the next change has a snapshot to get past too. */
  const settle = async (options?: Options) => {
    await run(options)
    await new Promise((resolve) => setTimeout(resolve, 30))
    return run(options)
  }
  return {
    ws,
    at,
    run,
    settle,
    workspace,
    edit: (name: string, content: string | null) => ws.write({ [at(name)]: content }),
  }
}
