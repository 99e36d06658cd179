import { os } from '../../os'
import { ownForm } from '../../os/path'
import type { ScriptLimits } from '../../unit/unit'

/** Reads what a build script or package script prints. */
export interface ScriptOutput {
  outDir: string
  cfgs: string[]
  checkCfgs: string[]
  env: Record<string, string>
  libraries: string[]
  searchPaths: string[]
  /** `scope` is `all`, `bin`, `bin=NAME`, `test`, `bench`, `example` or `cdylib`. */
  linkArgs: { scope: string; arg: string }[]
  metadata: [key: string, value: string][]
  warnings: string[]
  errors: string[]
  watchedPaths: string[]
  watchedVariables: string[]
  /** What a package script asks of tpkg itself, such as `build-lib`. */
  requests: { name: string; value: string }[]
}

const LISTS = {
  'rustc-cfg': 'cfgs',
  'rustc-check-cfg': 'checkCfgs',
  'rustc-link-lib': 'libraries',
  'rustc-link-search': 'searchPaths',
  'rerun-if-changed': 'watchedPaths',
  'rerun-if-env-changed': 'watchedVariables',
  warning: 'warnings',
} as const

const LINK_SCOPES: Record<string, string> = {
  'rustc-link-arg': 'all',
  'rustc-link-arg-bins': 'bin',
  'rustc-link-arg-tests': 'test',
  'rustc-link-arg-benches': 'bench',
  'rustc-link-arg-examples': 'example',
  'rustc-link-arg-cdylib': 'cdylib',
  'rustc-cdylib-link-arg': 'cdylib',
}

export function directiveLines(stdout: string): string[] {
  return stdout
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => /^(cargo:|tpkg::)/.test(line))
}

/** Whether a directive takes paths, as opposed to text that may only look like one. */
export function namesPath(line: string): boolean {
  return /^(cargo::?(rerun-if-changed|rustc-link-search|rustc-flags)|tpkg::build-(lib|exe))=/.test(line)
}

/** A line that makes no sense is reported among `errors`. */
export function parseScriptOutput(lines: string[], outDir: string): ScriptOutput {
  const output: ScriptOutput = {
    outDir,
    cfgs: [],
    checkCfgs: [],
    env: {},
    libraries: [],
    searchPaths: [],
    linkArgs: [],
    metadata: [],
    warnings: [],
    errors: [],
    watchedPaths: [],
    watchedVariables: [],
    requests: [],
  }
  for (const line of lines) {
    const [, prefix = '', rest = ''] = /^(tpkg::|cargo::?)(.*)$/s.exec(line) ?? []
    const pair = splitPair(rest)
    const problem = pair ? obey(output, prefix, ...pair) : 'expected `KEY=VALUE`'
    if (problem) output.errors.push(`invalid output \`${line}\`: ${problem}`)
  }
  return output
}

function splitPair(text: string): [string, string] | undefined {
  const at = text.indexOf('=')
  return at < 0 ? undefined : [text.slice(0, at), text.slice(at + 1)]
}

/** Returns what is wrong with the directive, if anything is. */
function obey(output: ScriptOutput, prefix: string, key: string, value: string): string | undefined {
  const modern = prefix === 'cargo::'
  if (prefix === 'tpkg::') output.requests.push({ name: key, value })
  else if (Object.hasOwn(LISTS, key)) output[LISTS[key as keyof typeof LISTS]].push(value)
  else if (Object.hasOwn(LINK_SCOPES, key)) output.linkArgs.push({ scope: LINK_SCOPES[key] ?? '', arg: value })
  else if (key === 'rustc-flags') return obeyFlags(output, value)
  else if (key === 'error' && modern) output.errors.push(value)
  else if (key === 'rustc-env' || key === 'rustc-link-arg-bin' || (key === 'metadata' && modern)) {
    const pair = splitPair(value)
    if (!pair) return `expected \`${key}=NAME=VALUE\``
    if (key === 'metadata') output.metadata.push(pair)
    else if (key === 'rustc-link-arg-bin') output.linkArgs.push({ scope: `bin=${pair[0]}`, arg: pair[1] })
    else if (pair[0] === 'RUSTC_BOOTSTRAP') output.warnings.push('a script cannot set RUSTC_BOOTSTRAP')
    else output.env[pair[0]] = pair[1]
  } else if (modern) return `unknown key \`${key}\``
  else output.metadata.push([key, value])
  return undefined
}

function obeyFlags(output: ScriptOutput, flags: string): string | undefined {
  const rest = flags.replace(/(?<=^|\s)-([lL])\s*(\S+)/g, (_, flag: string, value: string) => {
    output[flag === 'l' ? 'libraries' : 'searchPaths'].push(value)
    return ''
  })
  return rest.trim() === '' ? undefined : 'only `-l` and `-L` flags are allowed'
}

/** The directory of `-L [KIND=]PATH`. */
export function searchDir(searchPath: string): string {
  return ownForm(searchPath.replace(/^(native|crate|dependency|framework|all)=/, ''))
}

/** The files that `-l [KIND[:MODIFIERS]=]NAME[:RENAME]` may mean. */
export function libraryFiles(library: string): string[] {
  const name =
    library
      .replace(/^[^=]*=/, '')
      .split(':')
      .at(-1) ?? ''
  if (library.includes('+verbatim')) return [name]
  return os.libraryFiles(name)
}

/** Warns of a cdylib linker argument in a package without a cdylib. Cargo allows that, since dependents' cdylibs get it. */
export function limitWarnings({ linkArgs }: ScriptOutput, { linkScopes }: ScriptLimits): string[] {
  if (linkScopes.includes('cdylib') || !linkArgs.some(({ scope }) => scope === 'cdylib')) return []
  return [
    'the script has an argument for the linker of a `cdylib`, and the package has none; a later Cargo may refuse that',
  ]
}

/** What Cargo would refuse among a script's lines, each as a sentence. */
export function beyondLimits(lines: string[], { linkArgs }: ScriptOutput, limits: ScriptLimits): string[] {
  const refused = lines.flatMap((line) => {
    if (!limits.doubleColon && line.startsWith('cargo::'))
      return `\`${line}\` needs a \`rust-version\` of 1.77 or later`
    return !limits.bootstrap && /^cargo::?rustc-env=RUSTC_BOOTSTRAP=/.test(line)
      ? 'a script cannot set RUSTC_BOOTSTRAP'
      : []
  })
  const idle = linkArgs.filter(({ scope }) => scope !== 'cdylib' && !limits.linkScopes.includes(scope))
  return [
    ...refused,
    ...idle.map(({ scope }) => `it has an argument for the linker of a \`${scope}\` target, and the package has none`),
  ]
}
