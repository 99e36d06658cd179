/** Cargo's words for the output of a script that it does not accept. `script/directives.ts` decides what is accepted. */
import { packageTitle } from '../../base/unit-facts'
import type { ScriptUnit } from '../../unit/unit'
import { beyondLimits, parseScriptOutput } from '../script/directives'
import { factsOf } from './unit-facts'

const SEE =
  'See https://doc.rust-lang.org/cargo/reference/build-scripts.html#outputs-of-the-build-script for more information about build script outputs.'
const TARGETS: Record<string, string> = { bins: 'bin', tests: 'test', benches: 'benchmark', examples: 'example' }

/** Describes the first of the directives that is refused, if any is. */
export function scriptRefusal(unit: ScriptUnit, lines: string[]): string | undefined {
  const { limits } = unit
  const isRefused = (line: string): boolean => {
    const output = parseScriptOutput([line], '')
    const isInvalid = output.errors.length > 0 && !line.startsWith('cargo::error=')
    return isInvalid || (limits !== undefined && beyondLimits([line], output, limits).length > 0)
  }
  const line = lines.find(isRefused)
  return line === undefined ? undefined : describe(unit, line)
}

function describe(unit: ScriptUnit, line: string): string {
  const title = packageTitle(factsOf(unit))
  const script = `build script of \`${title}\``
  const [, prefix = '', key = '', value] = /^(\w+::?)([^=]*)(?:=(.*))?$/s.exec(line) ?? []
  const invalid = (why: string): string => `invalid output in ${script}: \`${line}\`\n${why}\n${SEE}`
  const lacking = (what: string): string =>
    `invalid instruction \`${prefix}${key}\` from ${script}\nThe package ${title} does not have a ${what}.`

  if (prefix === 'cargo::' && unit.limits?.doubleColon === false) {
    const since = 'the `cargo::` syntax for build script output instructions was added in Rust 1.77.0'
    const older = `but the minimum supported Rust version of \`${title}\` is ${unit.env.CARGO_PKG_RUST_VERSION}.`
    return [`${since}, ${older}`, ...oldSpelling(key, value), SEE].join('\n')
  }
  if (value === undefined || key === 'metadata') {
    const form = `${prefix}${value === undefined ? '' : 'metadata='}KEY=VALUE`
    return invalid(`Expected a line with \`${form}\` with an \`=\` character, but none was found.`)
  }
  if (key === 'rustc-flags') return `only \`-l\` and \`-L\` flags are allowed in ${script}: \`${value.trim()}\``
  if (key === 'rustc-env')
    return value.includes('=')
      ? bootstrap(unit, value, script)
      : `Variable rustc-env has no value in ${script}: ${value}`
  if (key === 'rustc-link-arg-bin') {
    if (value.includes('=')) return lacking(`bin target with the name \`${value.split('=')[0]}\``)
    return `invalid instruction \`${line}\` from ${script}\nThe instruction should have the form ${prefix}${key}=BIN=ARG`
  }
  const target = Object.entries(TARGETS).find(([kinds]) => key === `rustc-link-arg-${kinds}`)?.[1]
  return target === undefined ? invalid(`Unknown key: \`${key}\`.`) : lacking(`${target} target`)
}

function oldSpelling(key: string, value = ''): string[] {
  const advice = (old: string, instead = ''): string[] => [
    `Switch to the old \`cargo:${old}\` syntax${instead} (note the single colon).`,
  ]
  if (key === 'metadata') return advice(value, ` instead of \`cargo::metadata=${value}\``)
  return /^(rustc-|rerun-if-|warning$)/.test(key) ? advice(`${key}=${value}`) : []
}

function bootstrap({ limits }: ScriptUnit, assignment: string, script: string): string {
  const library = limits?.linkScopes.find((scope) => scope.startsWith('lib='))?.slice('lib='.length) ?? '1'
  return [
    `cannot set \`${assignment}\` from ${script}.`,
    'note: crates cannot set `RUSTC_BOOTSTRAP` themselves, as doing so would subvert the stability guarantees of Rust for your project.',
    `help: If you're sure you want to do this in your project, set the environment variable \`RUSTC_BOOTSTRAP=${library}\` before running cargo instead.`,
  ].join('\n')
}
