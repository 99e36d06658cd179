// Works round a fault of `npm install --global git+…`. To prepare a git package, npm runs `npm install` in a temporary
// clone, and that inherits `--global`: it moves the real destination aside and puts a link to the clone in its place.
// The package is then unpacked through the link, and deleted with the clone. This puts the destination back.
//
// package.json bundles one small dependency for the same reason. npm unpacks a package that has a bundle before any of
// its dependencies, so that none of them is written while the link is there.
import { lstatSync, readdirSync, realpathSync, renameSync, unlinkSync } from 'node:fs'
import { join } from 'node:path'

export function unlinkClone(root) {
  const { _PACOTE_NO_PREPARE_: preparing, npm_config_global_prefix: prefix } = process.env
  if (!preparing || !prefix) return
  const modules = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules')
  const link = join(modules, 'tpkg')
  if (!lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() || realpathSync(link) !== realpathSync(root)) return
  unlinkSync(link)
  const movedAside = readdirSync(modules).find((name) => name.startsWith('.tpkg-'))
  if (movedAside) renameSync(join(modules, movedAside), link)
}
