/** The public API. Every export here is a promise to keep. */
import type { Advisory } from './audit/advisory'
import type { AuditFinding } from './audit/audit'
import type { FeatureCause } from './dependencies/features'
import type { Dependency } from './dependencies/fetch'
import type { OutdatedDependency, OutdatedResult } from './dependencies/outdated'
import type { SearchHit } from './dependencies/search'
import type { WhyPackage, WhyResult } from './dependencies/why'
import type { Finding, FindingName, FindingStatus } from './doctor/finding'
import type { InstalledPackage, PackagesResult } from './install/lookup'
import { resuming } from './invocation/resume'
import type { AddOptions, ImportsResult, RemoveOptions } from './operations/add'
import { OPERATIONS } from './operations/all'
import type { AuditOptions, AuditResult } from './operations/audit'
import type { BuildOptions, CheckOptions, ClippyOptions } from './operations/build'
import type { CacheGcOptions, CacheGcResult, CacheStatsResult, CacheVerifyResult } from './operations/cache'
import type { CacheArchiveOptions, CacheExportResult, CacheImportResult } from './operations/cache-archive'
import type { CleanOptions, CleanResult } from './operations/clean'
import type { OutdatedOptions, SearchOptions, SearchResult, WhyOptions } from './operations/dependencies'
import type { DoOptions } from './operations/do'
import type { DocOptions, DocResult } from './operations/doc'
import type { DoctorResult } from './operations/doctor'
import type { EnvOptions, EnvResult } from './operations/env'
import type { ExportOptions, ExportResult } from './operations/export'
import type { FetchOptions, FetchResult, VendorOptions, VendorResult } from './operations/fetch'
import type { FmtOptions } from './operations/fmt'
import type { IdeOptions, IdeResult } from './operations/ide'
import type { InfoOptions, InfoResult } from './operations/info'
import type { InitOptions, InitResult } from './operations/init'
import type { InstallResult } from './operations/install'
import type { ListOptions } from './operations/list'
import type {
  GrantOptions,
  GrantResult,
  PermissionsOptions,
  PermissionsResult,
  SeenAct,
} from './operations/permissions'
import type { PreferOptions } from './operations/prefer'
import type { PublishOptions, PublishResult } from './operations/publish'
import type { RunOptions, RunResult } from './operations/run'
import type { RustcOptions } from './operations/rustc'
import type { TestOptions, TestResult } from './operations/test'
import type {
  PinnedTool,
  ToolAddOptions,
  ToolOptions,
  ToolRunOptions,
  ToolsResult,
  ToolUpdateResult,
} from './operations/tool'
import type { TreeNode, TreeOptions, TreeResult } from './operations/tree'
import type { UninstallOptions } from './operations/uninstall'
import type { UpdateOptions, UpdateResult } from './operations/update'
import type { BuildCode } from './pipeline/build-code'
import type { CommonOptions, InstallOptions } from './pipeline/options'
import type { ProgramResult } from './pipeline/programs'
import type { BuildResult } from './pipeline/request'
import { operate, type Operation } from './pipeline/session'

export { TpkgError, type ErrorCode } from './base/errors'
export type { TpkgEvent, Executor, UnitKind, UnitName, UnitReport, UnitStatus } from './base/events'
export { Workcache } from './api/workcache'
export type { WorkcacheOptions, WorkJob, WorkOptions, WorkResult } from './api/workcache'
export type { Origin } from './workspace/records'
export type { BuildOptions, BuildResult, CacheGcOptions, CacheGcResult, CacheStatsResult, CacheVerifyResult }
export type { CacheArchiveOptions, CacheExportResult, CacheImportResult }
export type { CheckOptions, ClippyOptions, CleanOptions, CleanResult, CommonOptions, DocOptions, DocResult, DoOptions }
export type { AddOptions, ExportOptions, ExportResult, FmtOptions, ImportsResult, RemoveOptions }
export type { EnvOptions, EnvResult, IdeOptions, IdeResult, InfoOptions, InfoResult, InitOptions, InitResult }
export type { InstalledPackage, InstallOptions, InstallResult, ListOptions, PackagesResult, PreferOptions }
export type { ProgramResult, RunOptions, RunResult, RustcOptions, TestOptions, TestResult }
export type { TreeNode, TreeOptions, TreeResult, UninstallOptions, UpdateOptions, UpdateResult }
export type { BuildCode, GrantOptions, GrantResult, PermissionsOptions, PermissionsResult, SeenAct }
export type { FeatureCause, OutdatedDependency, OutdatedOptions, OutdatedResult, WhyOptions, WhyPackage, WhyResult }
export type { Advisory, AuditFinding, AuditOptions, AuditResult, SearchHit, SearchOptions, SearchResult }
export type { Dependency, FetchOptions, FetchResult, PublishOptions, PublishResult, VendorOptions, VendorResult }
export type { PinnedTool, ToolAddOptions, ToolOptions, ToolRunOptions, ToolsResult, ToolUpdateResult }
export type { DoctorResult, Finding, FindingName, FindingStatus }

type Call<Options, Result> = (options?: Options) => Promise<Result>

function offer<Options extends CommonOptions, Result>(operation: Operation<Options, Result>): Call<Options, Result> {
  return (options = {} as Options) => operate(operation, options)
}

/** Makes a workspace, or a package from a template. */
export const init: Call<InitOptions, InitResult> = offer(OPERATIONS.init)
/** Makes a package. `new` is a reserved word: `import { new as newPackage }`. */
const newPackage: (options: InitOptions & { name: string }) => Promise<InitResult> = offer(OPERATIONS.new)
export { newPackage as new }
/** Imports packages into the package that holds `cwd`. */
export const add: Call<AddOptions, ImportsResult> = offer(OPERATIONS.add)
/** Stops importing packages. */
export const remove: Call<RemoveOptions, ImportsResult> = offer(OPERATIONS.remove)
/** Runs rustfmt. Its failure is in `exitCode`, and is not thrown. */
export const fmt: Call<FmtOptions, ProgramResult> = offer(OPERATIONS.fmt)
/** Writes Cargo manifests for plain packages. `export` is a reserved word: `import { export as exportManifests }`. */
const exportManifests: Call<ExportOptions, ExportResult> = offer(OPERATIONS.export)
export { exportManifests as export }
/** Builds packages and their dependencies. */
export const build: Call<BuildOptions, BuildResult & { stdout?: string }> = offer(resuming('build', OPERATIONS.build))
/** Type-checks packages. */
export const check: Call<CheckOptions, BuildResult> = offer(resuming('check', OPERATIONS.check))
/** Lints packages with Clippy. */
export const clippy: Call<ClippyOptions, BuildResult> = offer(resuming('clippy', OPERATIONS.clippy))
/** Writes the packages' documentation under `build/`. */
export const doc: Call<DocOptions, DocResult> = offer(resuming('doc', OPERATIONS.doc))
/** Builds a program and runs it. Its failure is in `exitCode`, and is not thrown. */
export const run: Call<RunOptions, RunResult> = offer(resuming('run', OPERATIONS.run))
/** Builds and runs tests. Their failure is in `exitCode`, and is not thrown. */
export const test: Call<TestOptions, TestResult> = offer(resuming('test', OPERATIONS.test))
/** Builds and runs benchmarks. */
export const bench: Call<Omit<TestOptions, 'watch'>, TestResult> = offer(resuming('bench', OPERATIONS.bench))
/** Removes what `build` left. */
export const clean: Call<CleanOptions, CleanResult> = offer(OPERATIONS.clean)
/** Runs a command of a package script. `do` is a reserved word: `import { do as pkgDo }`. */
const pkgDo: (options: DoOptions) => Promise<RunResult> = offer(OPERATIONS.do)
export { pkgDo as do }
/** Runs rustc with the libraries on the search path importable. */
export const rustc: Call<RustcOptions, ProgramResult> = offer(OPERATIONS.rustc)
/** Fetches, builds and installs packages. */
export const install: Call<InstallOptions, InstallResult> = offer(OPERATIONS.install)
/** Removes installed packages. */
export const uninstall: Call<UninstallOptions, PackagesResult> = offer(OPERATIONS.uninstall)
/** Lists installed packages. */
export const list: Call<ListOptions, PackagesResult> = offer(OPERATIONS.list)
/** Points the bare names of a package's programs at one version. */
export const prefer: Call<UninstallOptions, PackagesResult> = offer(OPERATIONS.prefer)
/** Removes the bare names of a package's programs. */
export const unprefer: Call<PreferOptions, PackagesResult> = offer(OPERATIONS.unprefer)
/** Describes one package. */
export const info: Call<InfoOptions, InfoResult> = offer(OPERATIONS.info)
/** Gives the dependency graph. */
export const tree: Call<TreeOptions, TreeResult> = offer(OPERATIONS.tree)
/** Moves lock files. */
export const update: Call<UpdateOptions, UpdateResult> = offer(OPERATIONS.update)
/** Gives each way to a dependency, and who turned its features on. */
export const why: (options: WhyOptions & { name: string }) => Promise<WhyResult> = offer(OPERATIONS.why)
/** Gives the dependencies that have newer versions. */
export const outdated: Call<OutdatedOptions, OutdatedResult> = offer(OPERATIONS.outdated)
/** Checks crates against RustSec's advisories. What it finds is in `findings`, and is not thrown. */
export const audit: Call<AuditOptions, AuditResult> = offer(OPERATIONS.audit)
/** Gets all that later calls with `frozen` need. To keep Node's own `fetch` in sight: `import { fetch as fetchAll }`. */
const fetchAll: Call<FetchOptions, FetchResult> = offer(OPERATIONS.fetch)
export { fetchAll as fetch }
/** Copies the dependencies into the project. */
export const vendor: Call<VendorOptions, VendorResult> = offer(OPERATIONS.vendor)
/** Looks for packages along the search path and in the registry. */
export const search: (options: SearchOptions & { words: string[] }) => Promise<SearchResult> = offer(OPERATIONS.search)
/** Sends packages to a registry. */
export const publish: Call<PublishOptions, PublishResult> = offer(OPERATIONS.publish)
/** Pins tools for the project. */
export const toolAdd: Call<ToolAddOptions, ToolsResult> = offer(OPERATIONS.toolAdd)
/** Runs a pinned tool. Its failure is in `exitCode`, and is not thrown. */
export const toolRun: (options: ToolRunOptions & { name: string }) => Promise<RunResult> = offer(
  resuming('tool run', OPERATIONS.toolRun),
)
/** Lists the pinned tools. */
export const toolList: Call<CommonOptions, ToolsResult> = offer(OPERATIONS.toolList)
/** Moves pinned tools to their latest. */
export const toolUpdate: Call<ToolOptions, ToolUpdateResult> = offer(OPERATIONS.toolUpdate)
/** Stops pinning tools. */
export const toolRemove: Call<ToolOptions, ToolsResult> = offer(OPERATIONS.toolRemove)
/** Lists the dependencies that run code at build time, with what they did and what they are granted. */
export const permissions: Call<PermissionsOptions, PermissionsResult> = offer(OPERATIONS.permissions)
/** Grants rights to what a package runs at build time. */
export const permissionsAllow: Call<GrantOptions, GrantResult> = offer(OPERATIONS.permissionsAllow)
/** Takes such rights away. */
export const permissionsRevoke: Call<GrantOptions, GrantResult> = offer(OPERATIONS.permissionsRevoke)
/** Gives the `PATH` that holds the workspaces' programs. */
export const env: Call<EnvOptions, EnvResult> = offer(OPERATIONS.env)
/** Writes `rust-project.json`. */
export const ide: Call<IdeOptions, IdeResult> = offer(OPERATIONS.ide)
/** Checks the tools, the cache and the servers. What is wrong is in `findings`, and is not thrown. */
export const doctor: Call<CommonOptions, DoctorResult> = offer(OPERATIONS.doctor)
/** Gives the cache's size and hit rate. */
export const cacheStats: Call<CommonOptions, CacheStatsResult> = offer(OPERATIONS.cacheStats)
/** Trims the cache. */
export const cacheGc: Call<CacheGcOptions, CacheGcResult> = offer(OPERATIONS.cacheGc)
/** Hashes the cache again, and drops what is damaged. */
export const cacheVerify: Call<CommonOptions, CacheVerifyResult> = offer(OPERATIONS.cacheVerify)
/** Writes what the latest commands of the project in `cwd` used to one file. */
export const cacheExport: (options: CacheArchiveOptions) => Promise<CacheExportResult> = offer(OPERATIONS.cacheExport)
/** Adds such a file to the cache. What is wrong with it is in `problem`, and is not thrown. */
export const cacheImport: (options: CacheArchiveOptions) => Promise<CacheImportResult> = offer(OPERATIONS.cacheImport)
