/** `[target.<triple>.<links>]` in Cargo's configuration, which stands in for the build script of a native library. */
import { TpkgError } from '../base/errors'
import { isTable } from '../base/shapes'
import { tableAt } from '../inputs/toml'
import { targetKeys, type CargoConfig } from './config'

const LISTS = /^rustc-(link-lib|link-search|link-arg(-\w+)?|cdylib-link-arg|cfg|check-cfg)$/
const NOT_DIRECTIVES = ['ar', 'linker', 'runner', 'rustflags', 'rustdocflags']

/** The lines that such a script would print, or `undefined` if the script is to run. */
export function linksOverride(config: CargoConfig, triple: string, links: string | null): string[] | undefined {
  const table =
    links === null || NOT_DIRECTIVES.includes(links) ? undefined : tableAt(config.values, ...targetKeys(triple))[links]
  if (!isTable(table)) return undefined
  return Object.entries(table).flatMap(([key, value]) => {
    if (key === 'rustc-env')
      return Object.entries(tableAt(value)).map(([name, text]) => `cargo:${key}=${name}=${String(text)}`)
    if (LISTS.test(key) && Array.isArray(value)) return value.map((item) => `cargo:${key}=${String(item)}`)
    if (typeof value === 'string' && !LISTS.test(key) && !/^(warning|rerun-if-)/.test(key))
      return `cargo:${key}=${value}`
    throw new TpkgError('invalid-file', `\`${key}\` cannot be set like this in \`[target.${triple}.${links}]\``)
  })
}
