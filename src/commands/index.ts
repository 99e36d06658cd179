/** The commands, as oclif finds them. One of two words comes before the one that is its first word alone. */
import Add from './add'
import Bench from './bench'
import Build from './build'
import CacheExport from './cache/export'
import CacheGc from './cache/gc'
import CacheImport from './cache/import'
import CacheStats from './cache/stats'
import CacheVerify from './cache/verify'
import Cargo from './cargo'
import Check from './check'
import Clean from './clean'
import Clippy from './clippy'
import Do from './do'
import Doc from './doc'
import Doctor from './doctor'
import Env from './env'
import Export from './export'
import Fmt from './fmt'
import Ide from './ide'
import Info from './info'
import Init from './init'
import Install from './install'
import List from './list'
import New from './new'
import PermissionsAllow from './permissions/allow'
import Permissions from './permissions/list'
import PermissionsRevoke from './permissions/revoke'
import Prefer from './prefer'
import Remove from './remove'
import Run from './run'
import Rustc from './rustc'
import Test from './test'
import Tree from './tree'
import Uninstall from './uninstall'
import Unprefer from './unprefer'
import Update from './update'

export const COMMANDS = {
  init: Init,
  new: New,
  add: Add,
  remove: Remove,
  fmt: Fmt,
  export: Export,
  build: Build,
  check: Check,
  clippy: Clippy,
  doc: Doc,
  run: Run,
  test: Test,
  bench: Bench,
  clean: Clean,
  do: Do,
  rustc: Rustc,
  cargo: Cargo,
  install: Install,
  uninstall: Uninstall,
  list: List,
  prefer: Prefer,
  unprefer: Unprefer,
  info: Info,
  tree: Tree,
  update: Update,
  'permissions:allow': PermissionsAllow,
  'permissions:revoke': PermissionsRevoke,
  permissions: Permissions,
  env: Env,
  ide: Ide,
  doctor: Doctor,
  'cache:stats': CacheStats,
  'cache:gc': CacheGc,
  'cache:verify': CacheVerify,
  'cache:export': CacheExport,
  'cache:import': CacheImport,
}

// Gives each command its ID and a short usage line. oclif's default line lists every flag, which buries the arguments.
for (const [id, command] of Object.entries(COMMANDS)) {
  const words = Object.keys(command.args).map((name) => `[${name.toUpperCase()}]`)
  command.id = id
  command.usage = [id.replace(':', ' '), ...words, '[FLAGS]'].join(' ')
}
