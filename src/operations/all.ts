/** Every operation, under the name that the API exports. The command line calls the same. */
import { add, removeImports } from './add'
import { audit } from './audit'
import { build, check, clippy } from './build'
import { cacheGc, cacheStats, cacheVerify } from './cache'
import { cacheExport, cacheImport } from './cache-archive'
import { clean } from './clean'
import { outdated, search, why } from './dependencies'
import { doCommand } from './do'
import { doc } from './doc'
import { doctor } from './doctor'
import { env } from './env'
import { exportManifests } from './export'
import { fetchAll, vendor } from './fetch'
import { fmt } from './fmt'
import { ide } from './ide'
import { info } from './info'
import { init, newPackage } from './init'
import { install } from './install'
import { list } from './list'
import { permissions, permissionsAllow, permissionsRevoke } from './permissions'
import { prefer, unprefer } from './prefer'
import { publish } from './publish'
import { run } from './run'
import { rustc } from './rustc'
import { bench, test } from './test'
import { toolAdd, toolList, toolRemove, toolRun, toolUpdate } from './tool'
import { tree } from './tree'
import { uninstall } from './uninstall'
import { update } from './update'

export const OPERATIONS = {
  init,
  new: newPackage,
  add,
  remove: removeImports,
  fmt,
  export: exportManifests,
  build,
  check,
  clippy,
  doc,
  run,
  test,
  bench,
  clean,
  do: doCommand,
  rustc,
  install,
  uninstall,
  list,
  prefer,
  unprefer,
  info,
  tree,
  update,
  why,
  outdated,
  audit,
  fetch: fetchAll,
  vendor,
  search,
  publish,
  toolAdd,
  toolRun,
  toolList,
  toolUpdate,
  toolRemove,
  permissions,
  permissionsAllow,
  permissionsRevoke,
  env,
  ide,
  doctor,
  cacheStats,
  cacheGc,
  cacheVerify,
  cacheExport,
  cacheImport,
}

export type OperationName = keyof typeof OPERATIONS
export type ResultOf<Name extends OperationName> = Awaited<ReturnType<(typeof OPERATIONS)[Name]>>
