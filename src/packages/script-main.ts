/** Gives a package script a `main` that can also call its `#[pkg_do]` functions. */
import { applyEdits, type FileScan } from './file-scan'

/** The script's `main` is renamed to this. It has the same length, so that columns in diagnostics stay right. */
const OWN_MAIN = '_run'

/** The text to compile, or `undefined` if the script needs no change. With no `main`, it builds the usual crates. */
export function withDispatch(text: string, { main, commands, edits }: FileScan): string | undefined {
  if (main && commands.length === 0) return undefined
  const renamed = main ? [{ start: main.start, end: main.end, text: OWN_MAIN }] : []
  const call = (name: string): string =>
    `::std::process::Termination::report(${name === 'main' ? OWN_MAIN : `r#${name}`}())`
  const arms = commands.map((command) => `Some(${JSON.stringify(command.name)}) => ${call(command.function)},`)
  const otherwise = main ? call('main') : '{ ::tpkg::api::build_default(); ::std::process::ExitCode::SUCCESS }'
  const dispatch = `match ::std::env::var("TPKG_DO").ok().as_deref() { ${arms.join(' ')} _ => ${otherwise} }`
  return `${applyEdits(text, [...edits, ...renamed])}\nfn main() -> ::std::process::ExitCode { ${dispatch} }\n`
}
