/**
 * Every setting of Cargo's that tpkg knows, and what becomes of it. A key is dotted, and `*` stands for any one name. Each
 * config key also has a variable, as `build.jobs` has `CARGO_BUILD_JOBS`.
 */
import { words } from '../../base/text'
import { COUNT, either, enumOf, ENV_ENTRY, FLAG, INTEGER, LTO, TEXT, WORDS, type Shape } from './shapes'

/** The minor version of the newest Cargo that this table describes. */
export const NEWEST_KNOWN = 100

/** For each change in Cargo's behaviour that has no key of its own, the minor version that introduced it. */
export const SINCE = {
  /** A program and its arguments from a nearer file replace those from a farther one, where other arrays join. */
  commandsReplace: 86,
  hostTuple: 91,
  debugAssertionsForScripts: 93,
  installRootWarning: 93,
  shortManifestPath: 97,
  installChecksManifests: 98,
  debugProfile: 99,
  noIncrementalInCi: 99,
  nestedBuildLayout: 100,
} as const

/**
 * - `obeyed`: tpkg carries it out.
 * - `left-to-cargo`: Cargo applies it when it resolves, downloads or reads a manifest for tpkg.
 * - `handed-over`: only a build by Cargo carries it out.
 * - `harmless`: it changes nothing that is built.
 */
export type Treatment = 'obeyed' | 'left-to-cargo' | 'handed-over' | 'harmless'

export interface Setting {
  treatment: Treatment
  /** The minor version of the first Cargo that obeys the setting; 0 if every supported one does. */
  since: number
  /** The values that tpkg accepts. If absent, Cargo checks them. */
  shape?: Shape
  /** Only `tpkg cargo` reads the setting, since it concerns Cargo's command line or target directory. */
  standInOnly?: true
}

export type Settings = Record<string, Setting>

/** The `since` of a setting that needs `[unstable]` or `cargo-features` in every known Cargo. A newer one may have it stable. */
export const UNSTABLE = Infinity

function all(treatment: Treatment, names: string, more: Partial<Setting> = {}): Settings {
  return Object.fromEntries(words(names).map((name) => [name, { treatment, since: 0, ...more }]))
}

function under(prefixes: string, settings: Settings): Settings {
  return Object.fromEntries(
    words(prefixes).flatMap((prefix) => Object.entries(settings).map(([key, it]) => [`${prefix}.${key}`, it])),
  )
}

/** The keys of a profile and of its overrides, in a manifest, in the configuration and in variables. */
export const PROFILE: Settings = {
  ...all('obeyed', 'debug-assertions overflow-checks incremental rpath', { shape: FLAG }),
  ...all('obeyed', 'inherits split-debuginfo', { shape: TEXT }),
  ...all('obeyed', 'opt-level', { shape: either(INTEGER, enumOf('s', 'z')) }),
  ...all('obeyed', 'debug', {
    shape: either(FLAG, enumOf(0, 1, 2, 'none', 'limited', 'full', 'line-tables-only', 'line-directives-only')),
  }),
  ...all('obeyed', 'lto', { shape: LTO }),
  ...all('obeyed', 'panic', { shape: enumOf('unwind', 'abort') }),
  ...all('obeyed', 'codegen-units', { shape: COUNT }),
  ...all('obeyed', 'strip', { shape: either(FLAG, TEXT) }),
  ...all('handed-over', 'trim-paths rustflags codegen-backend dir-name', { since: UNSTABLE }),
  ...all('harmless', 'hint-mostly-unused', { since: UNSTABLE }),
}

/** The keys of the configuration, apart from `[profile]`. `<cfg>` is a name that begins `cfg(`. The first that matches counts. */
export const CONFIG: Settings = {
  ...all('obeyed', 'include', { since: 94 }),
  ...all('obeyed', 'env.*', { shape: ENV_ENTRY }),
  ...all('obeyed', 'doc.browser'),
  ...all('obeyed', 'alias.* install.root', { standInOnly: true }),
  ...under('build', {
    ...all('obeyed', 'rustc rustc-wrapper rustc-workspace-wrapper rustdoc', { shape: TEXT }),
    ...all('obeyed', 'target rustflags rustdocflags', { shape: WORDS }),
    ...all('obeyed', 'jobs', { shape: either(INTEGER, enumOf('default')) }),
    ...all('obeyed', 'incremental', { shape: FLAG }),
    ...all('obeyed', 'warnings', { since: 97, shape: enumOf('warn', 'allow', 'deny') }),
    ...all('obeyed', 'target-dir dep-info-basedir', { shape: TEXT, standInOnly: true }),
    ...all('handed-over', 'build-dir', { since: 91 }),
    ...all('handed-over', 'artifact-dir sbom analysis', { since: UNSTABLE }),
    ...all('harmless', 'pipelining', { shape: FLAG }),
    ...all('harmless', 'fingerprint', { since: UNSTABLE }),
  }),
  ...all('obeyed', 'target.<cfg>.rustdocflags', { since: 96, shape: WORDS }),
  ...under('target.*', {
    ...all('obeyed', 'linker', { shape: TEXT }),
    ...all('obeyed', 'runner rustflags rustdocflags', { shape: WORDS }),
    ...all('harmless', 'ar'),
    // A table of any other name replaces the script of the package that links that library.
    ...all('obeyed', '<links>'),
  }),
  ...under('resolver', {
    ...all('obeyed', 'lockfile-path', { since: 97, shape: TEXT }),
    ...all('left-to-cargo', 'incompatible-rust-versions'),
    ...all('left-to-cargo', 'incompatible-publish-age', { since: 100 }),
    ...all('handed-over', 'feature-unification', { since: UNSTABLE }),
  }),
  ...under('term', {
    ...all('obeyed', 'quiet verbose', { shape: FLAG, standInOnly: true }),
    ...all('obeyed', 'color', { shape: TEXT, standInOnly: true }),
    ...all('harmless', 'hyperlinks unicode progress.when progress.width'),
    ...all('harmless', 'progress.term-integration', { since: 87 }),
  }),
  ...all('left-to-cargo', 'paths patch credential-alias.*'),
  ...under('net', all('left-to-cargo', 'retry git-fetch-with-cli offline ssh.known-hosts')),
  ...under('http', {
    ...all(
      'left-to-cargo',
      'debug proxy timeout cainfo check-revoke ssl-version low-speed-limit multiplexing user-agent',
    ),
    ...all('left-to-cargo', 'proxy-cainfo', { since: 90 }),
  }),
  ...under('source.*', all('left-to-cargo', 'replace-with directory registry local-registry git branch tag rev')),
  ...under('registry registries.*', all('left-to-cargo', 'index token credential-provider')),
  ...all('left-to-cargo', 'registry.default registry.global-credential-providers registries.*.protocol'),
  ...all('left-to-cargo', 'registry.global-min-publish-age registries.*.min-publish-age', { since: 100 }),
  ...all('left-to-cargo', 'cache.auto-clean-frequency', { since: 88 }),
  ...all('harmless', 'cargo-new.name cargo-new.email cargo-new.vcs future-incompat-report.frequency'),
  ...all('handed-over', 'host target-applies-to-host doc.extern-map', { since: UNSTABLE }),
  ...under('unstable', {
    ...all('left-to-cargo', 'gc git gitoxide sparse-registry no-index-update minimal-versions direct-minimal-versions'),
    // Only a Cargo that takes unstable settings reads these.
    ...all('handed-over', '*'),
  }),
}

/** Whatever a newer Cargo adds to these tables is about downloads, other commands or the terminal, and changes no build. */
export const OUTSIDE_BUILDS = words(`http net source registry registries cache gc publish path-bases cargo-new term
  future-incompat-report`)

/** The variables that stand for no config key. */
export const VARIABLES: Settings = {
  ...all(
    'obeyed',
    'CARGO CARGO_HOME CARGO_INCREMENTAL CARGO_ENCODED_RUSTFLAGS CARGO_ENCODED_RUSTDOCFLAGS CARGO_MAKEFLAGS',
  ),
  ...all('obeyed', 'CARGO_TARGET_DIR', { standInOnly: true }),
  ...all('handed-over', 'CARGO_LOG', { standInOnly: true }),
  ...all('harmless', 'CARGO_CACHE_RUSTC_INFO CARGO_LOG_PROFILE CARGO_LOG_PROFILE_CAPTURE_ARGS'),
  // Cargo sets these for crates, scripts and programs, so a nested build finds them, and reads none of them.
  ...all('harmless', 'CARGO_PKG_* CARGO_MANIFEST_* CARGO_FEATURE_* CARGO_CFG_* CARGO_BIN_*'),
  ...all('harmless', 'CARGO_CRATE_NAME CARGO_PRIMARY_PACKAGE CARGO_TARGET_TMPDIR'),
}

const DEPENDENCY: Settings = {
  ...all('left-to-cargo', 'version registry registry-index path git branch tag rev package workspace'),
  ...all('obeyed', 'features optional default-features default_features'),
  ...all('left-to-cargo', 'base', { since: UNSTABLE }),
  ...all('handed-over', 'public artifact lib target', { since: UNSTABLE }),
}
const DEPENDENCIES = under(
  'dependencies.* dev-dependencies.* dev_dependencies.* build-dependencies.* build_dependencies.*',
  DEPENDENCY,
)
const EDITION = all('obeyed', 'edition', { shape: enumOf('2015', '2018', '2021', '2024') })
const RESOLVER = all('obeyed', 'resolver', { shape: enumOf('1', '2', '3') })

/** The keys of a manifest, apart from `[profile]`. `*` is also the place in an array of tables. */
export const MANIFEST_KEYS: Settings = {
  ...all('handed-over', 'cargo-features'),
  ...all('obeyed', 'features lints.rust lints.clippy lints.rustdoc lints.workspace'),
  ...all('obeyed', 'lints.cargo', { since: 100 }),
  ...all('left-to-cargo', 'patch replace'),
  ...all('harmless', 'badges'),
  ...all('harmless', 'hints.mostly-unused', { since: UNSTABLE }),
  ...DEPENDENCIES,
  ...under('target.*', DEPENDENCIES),
  ...under('package project workspace.package', {
    ...EDITION,
    ...RESOLVER,
    ...all('obeyed', 'name version authors description homepage repository license license-file readme rust-version'),
    ...all('obeyed', 'links default-run include exclude'),
    ...all('obeyed', 'build', { shape: either(FLAG, TEXT) }),
    ...all('left-to-cargo', 'workspace autolib autobins autoexamples autotests autobenches'),
    ...all('harmless', 'documentation keywords categories publish metadata badges'),
    ...all('handed-over', 'metabuild default-target forced-target', { since: UNSTABLE }),
  }),
  ...under('lib bin.* example.* test.* bench.*', {
    ...EDITION,
    ...all('obeyed', 'name path test doctest bench doc harness required-features'),
    ...all('obeyed', 'crate-type crate_type proc-macro proc_macro'),
    ...all('harmless', 'plugin doc-scrape-examples'),
    ...all('handed-over', 'filename', { since: UNSTABLE }),
  }),
  ...under('workspace', {
    ...RESOLVER,
    ...all('left-to-cargo', 'members exclude default-members'),
    ...all('obeyed', 'lints.rust lints.clippy lints.rustdoc'),
    ...all('obeyed', 'lints.cargo', { since: 100 }),
    ...all('harmless', 'metadata'),
    ...under('dependencies.*', DEPENDENCY),
  }),
}
