/** The flags that several commands share. Each reaches its operation under the same name, in camelCase. */
import * as Flags from '@oclif/core/flags'
import { MESSAGE_FORMATS } from '../execute/report/message-format'

type Settings = { char?: 'c' | 'F' | 'j' | 'm' | 'O' | 'p' | 'q' | 'r' | 'S' | 'v' | 'Z' | 'f'; helpGroup?: string }

export const toggle = (description: string, more: Settings = {}) => Flags.boolean({ description, ...more })
export const value = (helpValue: string, description: string, more: Settings & { options?: string[] } = {}) =>
  Flags.string({ helpValue, description, ...more })
export const values = (helpValue: string, description: string, more: Settings = {}) =>
  Flags.string({ helpValue, description, multiple: true, multipleNonGreedy: true, ...more })

const output = { helpGroup: 'output' }
export const OUTPUT_FLAGS = {
  json: toggle('Print the result, or the error, as one JSON document', output),
  quiet: toggle('Print no status lines', { char: 'q', ...output }),
  verbose: toggle('Show each command that is run', { char: 'v', ...output }),
  color: value('auto|always|never', 'When to use colour', { options: ['auto', 'always', 'never'], ...output }),
}

const lookup = { helpGroup: 'lookup' }
export const LOOKUP_FLAGS = {
  offline: toggle('Make no connection', lookup),
  locked: toggle('Fail rather than change a lock file', lookup),
  frozen: toggle('The same as --offline and --locked', lookup),
  'manifest-path': value('FILE', 'Work on the Cargo package or workspace of this manifest', { char: 'm', ...lookup }),
  config: values('KEY=VALUE|FILE', "Override Cargo's configuration", lookup),
  sha256: value('HEX', 'The checksum that the named archive must have', lookup),
  'rust-path-hack': toggle(
    'Let an entry of RUST_PATH be a package itself. For a Cargo package with no RUST_PATH, -r is --release',
    { char: 'r', ...lookup },
  ),
}

const { offline, locked, frozen, config } = LOOKUP_FLAGS
export const LOCK_FLAGS = { offline, locked, frozen }
export const PROJECT_FLAGS = {
  'manifest-path': LOOKUP_FLAGS['manifest-path'],
  config,
  'rust-path-hack': LOOKUP_FLAGS['rust-path-hack'],
}

const cargo = { helpGroup: 'Cargo package' }
export const FEATURE_FLAGS = {
  features: values('LIST', 'Turn features on', { char: 'F', ...cargo }),
  'all-features': toggle('Turn every feature on', cargo),
  'no-default-features': toggle('Leave the default features off', cargo),
}
export const PACKAGE_FLAGS = {
  package: values('NAME', 'Choose a member of the Cargo workspace', { char: 'p', ...cargo }),
  workspace: toggle('Choose every member of the Cargo workspace', cargo),
  all: toggle('The same as --workspace', cargo),
  exclude: values('NAME', 'With --workspace, leave a member out', cargo),
  ...FEATURE_FLAGS,
  'ignore-rust-version': toggle('Build packages that ask for a newer compiler', cargo),
}

const selection = { helpGroup: 'selection' }
export const PROGRAM_FLAGS = {
  bin: values('NAME', 'Choose a program', selection),
  example: values('NAME', 'Choose an example', selection),
}
export const INSTALLABLE_FLAGS = {
  ...PROGRAM_FLAGS,
  lib: toggle('Choose the library', selection),
  bins: toggle('Choose every program', selection),
  examples: toggle('Choose every example', selection),
}
export const TARGET_FLAGS = {
  ...INSTALLABLE_FLAGS,
  test: values('NAME', 'Choose a test', selection),
  tests: toggle('Choose every test', selection),
  bench: values('NAME', 'Choose a benchmark', selection),
  benches: toggle('Choose every benchmark', selection),
  'all-targets': toggle('Choose all of these', selection),
}

const compile = { helpGroup: 'compile' }
export const CONFIGURATION_FLAGS = {
  cfg: values('SPEC', 'Set a cfg for the named packages and their scripts', { char: 'c', ...compile }),
  target: values('TRIPLE', 'Build for this target', compile),
}
export const COMPILE_FLAGS = {
  ...CONFIGURATION_FLAGS,
  release: toggle('Use the release profile', compile),
  profile: value('NAME', 'Use this profile', compile),
  optimize: toggle('Optimise: the same as --opt-level 3', { char: 'O', ...compile }),
  'opt-level': value('0-3|s|z', 'Optimise at this level', compile),
  'target-cpu': value('CPU', 'Generate code for this processor', compile),
  linker: value('PROGRAM', 'Link with this program', compile),
  'link-args': value('ARGS', 'Pass these arguments to the linker', compile),
  'save-temps': toggle("Keep the named packages' intermediate files", compile),
  unstable: values('OPTION', 'Pass a -Z option to a nightly rustc', { char: 'Z', ...compile }),
  sysroot: value('DIR', 'Take the standard library from here', compile),
  jobs: Flags.integer({ char: 'j', helpValue: 'N', description: 'Run this many processes at once', ...compile }),
  'keep-going': toggle('After a failure, still build what does not depend on it', compile),
  explain: toggle('Say why each unit runs', compile),
  confine: toggle('Confine what dependencies run at build time', compile),
  rebuild: toggle('Ignore stored results for the named packages', compile),
  'rebuild-all': toggle('Ignore all stored results', compile),
  'target-dir': value('DIR', "Leave a Cargo package's files here, laid out as Cargo's are", compile),
  'message-format': values('FORMAT', `How to report: ${MESSAGE_FORMATS.join(', ')}`, compile),
  timings: toggle('Write a timeline to build/tpkg-timings.html', compile),
  ...LOOKUP_FLAGS,
  ...PACKAGE_FLAGS,
}

export const WATCH_FLAG = { watch: toggle('Do it again whenever an input changes') }

export const TEST_FLAGS = {
  'no-run': toggle('Build without running'),
  'no-fail-fast': toggle('Go on after a program has failed'),
  ...COMPILE_FLAGS,
  ...TARGET_FLAGS,
}

export const REPLACE_FLAG = { force: toggle("Replace files that are not this package's", { char: 'f' }) }

export const WORKSPACE_FLAGS = {
  root: value('DIR', 'Use this workspace'),
  global: toggle('Use the workspace ~/.rust'),
}
