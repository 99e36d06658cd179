/** Which crates a plain package has: those that its files imply, or those that its script asks for. */
import { TpkgError } from '../../base/errors'
import { once } from '../../base/memo'
import type { ScriptOutput } from '../../execute/script/directives'
import { displayPath, staysBelow } from '../../files/paths'
import { join, resolve } from '../../os/path'
import { plainCrateName } from '../../packages/catalog'
import { cargoStyleCrates, mainCrates, scriptOf, testCrates, type Crate } from '../../packages/crates'
import type { Located } from '../../packages/located'
import type { CrateScan } from '../../packages/modules'
import type { Session } from '../../workcache/cache'
import type { Project } from '../project'

export interface Contents {
  /** The library and the programs that other packages can see. */
  main: Crate[]
  all: () => Crate[]
}

export function contentsOf({ session, sources }: Project, pkg: Located, output: ScriptOutput | undefined): Contents {
  const { reader } = session
  const asked = output ? requested(session, pkg, output) : []
  if (output && !output.requests.some(({ name }) => name === 'build-default')) return { main: asked, all: () => asked }
  const main = [...mainCrates(reader, pkg), ...asked]
  const named = once(() => [...main, ...testCrates(reader, sources, pkg, main)])
  return { main, all: once(() => [...named(), ...cargoStyleCrates(reader, sources, pkg, named)]) }
}

/** Warns of a `build.rs` in a plain package, which a user who knows Cargo would expect to run. */
export function warnOfBuildScript({ session, sources }: Project, pkg: Located, crates: Crate[]): void {
  const file = join(pkg.dir, 'build.rs')
  if (pkg.file || !session.reader.isFile(file) || scriptOf(session.reader, pkg)) return
  if (crates.some(({ source }) => sources.crate(source).files.includes(file))) return
  const message = `\`${displayPath(session, file)}\` is not run: without a Cargo.toml, a package's script is \`pkg.rs\`, which \`tpkg init --script\` adds`
  session.emit({ type: 'warning', message, lasting: true })
}

function requested(session: Session, pkg: Located, { requests }: ScriptOutput): Crate[] {
  return requests.flatMap(({ name: request, value }): Crate[] => {
    if (request !== 'build-lib' && request !== 'build-exe') return []
    const [, name = '', path = value] = (request === 'build-exe' && /^([^=]*)=(.*)$/s.exec(value)) || []
    const source = resolve(pkg.dir, path)
    const problem = !session.reader.isFile(source)
      ? `\`${displayPath(session, source)}\`, which does not exist`
      : request === 'build-exe' &&
        (!staysBelow(name) || name.includes('/')) &&
        `a program called \`${name}\`, which is no file name`
    if (problem) throw new TpkgError('script-failed', `the script of \`${pkg.id}\` asks to build ${problem}`)
    return [
      request === 'build-lib' ? { kind: 'lib', name: plainCrateName(pkg.id), source } : { kind: 'bin', name, source },
    ]
  })
}

/** Whether a test needs its package's programs built. One in `tests/` always does, as in Cargo. */
export function startsPrograms({ crate, scan }: { crate: Crate; scan: CrateScan }): boolean {
  if (crate.kind !== 'test' && crate.kind !== 'bench') return false
  return crate.asInCargo ?? scan.namesPrograms
}
