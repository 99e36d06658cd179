/** A warning of the plan has two wordings: tpkg's own, and Cargo's for `tpkg cargo`. */
import type { CargoPackage } from '../../cargo/model'
import { dirname } from '../../os/path'
import type { Project } from '../project'

export interface Warning {
  own: string
  cargo: string
}

export function warn({ session, options }: Project, { own, cargo }: Warning): void {
  session.emit({ type: 'warning', message: options.asCargo ? cargo : own, lasting: true })
}

/** A title and the remarks below it, such as `note: …`, as Cargo lays them out. */
export function withRemarks(title: string, ...remarks: string[]): string {
  return [title, '  |', ...remarks.map((remark) => `  = ${remark}`)].join('\n')
}

export function cargoTitle({ name, version, source, manifest_path }: CargoPackage): string {
  return `${name} v${version}${source === null ? ` (${dirname(manifest_path)})` : ''}`
}

export interface Writer {
  kind: string
  name: string
  /** Its package, as Cargo names it. */
  title: string
}

export function cargoCollision(path: string, first: Writer, second: Writer): string {
  const describe = ({ kind, name, title }: Writer): string => `the ${kind} target \`${name}\` in package \`${title}\``
  const link = 'see <https://github.com/rust-lang/cargo/issues/6313>'
  const advice = path.endsWith('.html')
    ? [`note: this is a known bug where multiple crates with the same name use the same path; ${link}`]
    : [
        `note: this may become a hard error in the future; ${link}`,
        'help: consider changing their names to be unique or compiling them separately',
      ]
  const clash = `note: ${describe(second)} has the same output filename as ${describe(first)}`
  return withRemarks(`output filename collision at ${path}`, clash, ...advice)
}
