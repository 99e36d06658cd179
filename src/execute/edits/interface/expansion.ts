/** The interface of a whole crate, from the text that rustc prints once it has expanded the macros. */
import { readFileSync } from 'node:fs'
import { isFlag, isTexts, shaped } from '../../../base/shapes'
import { unique } from '../../../base/text'
import { entriesOf, realpathOf } from '../../../files/status'
import { basename, join, resolve } from '../../../os/path'
import { runProbe } from '../../../process/probe'
import { commandOf, placeArguments } from '../../rustc/command'
import { parseDepInfo } from '../../rustc/dep-info'
import { mirrorTree } from '../../rustc/mirror'
import type { Prepared } from '../../rustc/prepared'
import { withArgumentFile } from '../../rustc/process'
import { quotedTitle, type Expanded } from './file-edit'
import { Outline, type Use } from './outline'

export interface Interface extends Expanded {
  /** The text and the title of each item. */
  texts: string[]
  titles: string[]
  /** The crates that rustc loads for it, in order. Their impls are seen by dependents, and they are linked. */
  crates: string[]
}

export const isInterface = shaped<Interface>({
  texts: isTexts,
  titles: isTexts,
  crates: isTexts,
  declaring: isTexts,
  asksForCaller: isFlag,
})

/** What rustc has printed, and the libraries that it has loaded. */
export interface Expansion {
  text: string
  crates: string[]
}

/** Expands the crate as it is, or with other `texts` for some files. Returns nothing if that fails. */
export async function expand(
  prepared: Prepared,
  signal: AbortSignal,
  texts: Record<string, string> = {},
): Promise<Expansion | undefined> {
  const { build, unit } = prepared
  const { scratch } = build.session.cache
  const replaced = Object.keys(texts).map(realpathOf)
  const mirror = replaced.length > 0 ? scratch.next() : undefined
  const anchor = mirror ? mirrorWith(mirror, unit.pkg.anchor, texts) : unit.pkg.anchor
  const out = scratch.next()
  // Clippy adds `--cfg clippy`, and would only take longer to start.
  const flags = [
    '-Zunpretty=expanded',
    '-Zbinary-dep-depinfo',
    '--cap-lints=allow',
    ...(unit.clippy ? ['--cfg=clippy'] : []),
  ]
  const plain = { ...prepared, command: prepared.command.slice(-1) }
  const command = commandOf(plain, { anchor }, [...placeArguments(out), ...flags])
  const argumentFile = scratch.freePath()
  command.args = withArgumentFile(command.program, command.args, argumentFile)
  command.env.RUSTC_BOOTSTRAP = build.session.reader.env('RUSTC_BOOTSTRAP') === '1' ? '1' : unit.crateName
  const { code, stdout } = await prepared.sandbox.run(command, { reads: [argumentFile, mirror], writes: [out] }, (it) =>
    runProbe({ ...build.session, signal }, it, { onStderr: () => undefined }),
  )
  const depFile = entriesOf(out).find(({ name }) => name.endsWith('.d'))
  if (code !== 0 || !depFile) return undefined
  const { files } = parseDepInfo(readFileSync(join(out, depFile.name), 'utf8'))
  // A full path, or one through a link, has led out of the mirror to the present text.
  if (files.some((path) => replaced.includes(realpathOf(path.startsWith('/') ? path : `${resolve(anchor)}/${path}`))))
    return undefined
  const libraries = files.filter((path) => /\.(rlib|rmeta|so|dylib|dll)$/.test(path))
  return { text: stdout, crates: unique(libraries.map((path) => basename(path).replace(/\.\w+$/, ''))) }
}

/** A directory that a path leaves again through `..` must be no link, or the path would lead out of the mirror. */
function mirrorWith(dir: string, anchor: string, texts: Record<string, string>): string {
  const left = Object.keys(texts).flatMap((path) =>
    [...path.matchAll(/\/\.\.\//g)].map((it) => resolve(path.slice(0, it.index))),
  )
  const rewrites = Object.entries(texts).map(([path, text]) => [resolve(path), text] as const)
  return mirrorTree(dir, anchor, Object.fromEntries(rewrites), left)
}

export function interfaceOf({ text, crates }: Expansion, use: Use): Interface {
  const { items } = new Outline(text, 'expanded', use)
  return {
    texts: items.map((item) => item.text),
    titles: items.map(({ title }) => title),
    crates,
    declaring: unique(items.flatMap(({ title, declares }) => (declares ? title : []))),
    asksForCaller: items.some((item) => item.placeUse === 'evaluated' && /\b(track_)?caller\b/.test(item.text)),
  }
}

/** Says how two interfaces differ, if they do. */
export function describeDifference(before: Interface, after: Interface): string | undefined {
  const changed = after.texts.findIndex((text, i) => text !== before.texts[i])
  const title = changed < 0 ? before.titles[after.texts.length] : after.titles[changed]
  if (title !== undefined) return `its macros now expand to something else, from ${quotedTitle(title)} on`
  if (before.crates.join() === after.crates.join()) return undefined
  const other = [...before.crates, ...after.crates].find(
    (it) => before.crates.includes(it) !== after.crates.includes(it),
  )
  if (other === undefined) return 'it loads its dependencies in another order'
  return `it ${after.crates.includes(other) ? 'now uses' : 'no longer uses'} \`${other.replace(/^lib|-\w+$/g, '')}\``
}
