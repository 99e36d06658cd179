/** The commands, as oclif finds them. One of two words comes before the one that is its first word alone. */
import Add from './add'
import Audit from './audit'
import type { CommandClass } from './base'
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
import Fetch from './fetch'
import Fmt from './fmt'
import Ide from './ide'
import Info from './info'
import Init from './init'
import Install from './install'
import List from './list'
import New from './new'
import Outdated from './outdated'
import PermissionsAllow from './permissions/allow'
import Permissions from './permissions/list'
import PermissionsRevoke from './permissions/revoke'
import Prefer from './prefer'
import Publish from './publish'
import Remove from './remove'
import Run from './run'
import Rustc from './rustc'
import Search from './search'
import Test from './test'
import ToolAdd from './tool/add'
import ToolList from './tool/list'
import ToolRemove from './tool/remove'
import ToolRun from './tool/run'
import ToolUpdate from './tool/update'
import Tree from './tree'
import Uninstall from './uninstall'
import Unprefer from './unprefer'
import Update from './update'
import Vendor from './vendor'
import Why from './why'

export const COMMAND_GROUPS = {
  Starting: { init: Init, new: New, ide: Ide, fmt: Fmt },
  Building: {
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
  },
  Dependencies: {
    search: Search,
    add: Add,
    remove: Remove,
    update: Update,
    outdated: Outdated,
    info: Info,
    tree: Tree,
    why: Why,
    audit: Audit,
    'permissions:allow': PermissionsAllow,
    'permissions:revoke': PermissionsRevoke,
    permissions: Permissions,
    fetch: Fetch,
    vendor: Vendor,
  },
  Installing: {
    install: Install,
    uninstall: Uninstall,
    list: List,
    prefer: Prefer,
    unprefer: Unprefer,
    'tool:add': ToolAdd,
    'tool:run': ToolRun,
    'tool:list': ToolList,
    'tool:update': ToolUpdate,
    'tool:remove': ToolRemove,
  },
  Sharing: { publish: Publish, export: Export },
  'This machine': {
    env: Env,
    doctor: Doctor,
    'cache:stats': CacheStats,
    'cache:gc': CacheGc,
    'cache:verify': CacheVerify,
    'cache:export': CacheExport,
    'cache:import': CacheImport,
  },
}

export const COMMANDS = Object.fromEntries(
  Object.values(COMMAND_GROUPS).flatMap((group) => Object.entries<CommandClass>(group)),
)

// Gives each command its ID and a short usage line. oclif's default line lists every flag, which buries the arguments.
for (const [id, command] of Object.entries(COMMANDS)) {
  const words = Object.keys(command.args).map((name) => `[${name.toUpperCase()}]`)
  command.id = id
  command.usage = [id.replace(':', ' '), ...words, '[FLAGS]'].join(' ')
}
