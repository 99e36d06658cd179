/** The manifests that other tools read inside a single file: Cargo's frontmatter, and rust-script's comments. */
import { TpkgError } from '../base/errors'
import { isText, isTexts } from '../base/shapes'
import { crateNameOf } from '../cargo/model'
import { parseToml, tableAt, textOf } from '../inputs/toml'
import type { ImportDirective } from './directives'
import type { Edit } from './file-scan'

export interface EmbeddedManifest {
  toml: string
  line: number
  edition: string
  /** Blanks the frontmatter out, which stable rustc does not accept. */
  edit?: Edit
}

const FRONTMATTER =
  /^(\uFEFF?(?:#![^[\n].*\n)?(?:[ \t]*\r?\n)*)(-{3,})[ \t]*(?:cargo)?[ \t]*\r?\n([^]*?)^\2[ \t]*\r?$/my
const CARGO_BLOCK = /^[ \t]*(?:\/\/!|\*)?[ \t]*```cargo[ \t]*\r?\n([^]*?)^[ \t]*(?:\/\/!|\*)?[ \t]*```/m
const SHORT_FORM = /^(?:#!.*\n)?\s*\/\/\s*cargo-deps\s*:(.*)/

export function embeddedManifest(source: string): EmbeddedManifest | undefined {
  const found = (toml: string, at: number, edition: string): EmbeddedManifest => ({
    toml,
    line: source.slice(0, at).split('\n').length,
    edition: /^\s*(?:package\.)?edition\s*=\s*["'](\d+)["']/m.exec(toml)?.[1] ?? edition,
  })
  FRONTMATTER.lastIndex = 0
  const [whole, before, , toml = ''] = FRONTMATTER.exec(source) ?? []
  if (whole !== undefined && before !== undefined) {
    const edit = { start: before.length, end: whole.length, text: whole.slice(before.length).replace(/[^\r\n]/g, ' ') }
    return { ...found(toml, before.length, '2024'), edit }
  }
  const block = source.includes('```cargo') ? CARGO_BLOCK.exec(source) : null
  const isAtTop = block && !/^\s*(fn|use|mod|pub|struct)\b/m.test(source.slice(0, block.index))
  if (isAtTop) return found((block[1] ?? '').replace(/^[ \t]*(\/\/!|\*)/gm, ''), block.index, '2021')
  const list = SHORT_FORM.exec(source)?.[1]
  const entries = list?.split(',').map((entry) => (entry.includes('=') ? entry : `${entry} = "*"`))
  return entries && found(['[dependencies]', ...entries].join('\n'), source.indexOf('cargo-deps'), '2021')
}

/** The import directives that an embedded manifest's dependencies stand for. `place` is its file and line, for errors. */
export async function directivesIn({ toml }: EmbeddedManifest, place: string): Promise<ImportDirective[]> {
  const manifest = await parseToml(toml, place)
  const unread = Object.keys(manifest).find((key) => key !== 'package' && key !== 'dependencies')
  if (unread)
    throw new TpkgError('invalid-source', `tpkg does not read \`[${unread}]\` in a file's own manifest`, {
      details: [`--> ${place}`],
    })
  return Object.entries(tableAt(manifest, 'dependencies')).map(([alias, value]) => {
    const spec = isText(value) ? { version: value } : tableAt(value)
    const [path, git, version] = [spec.path, spec.git, spec.version].map(textOf)
    const ref = textOf(spec.rev ?? spec.tag ?? spec.branch)
    const remote =
      git === undefined ? `crate:${textOf(spec.package) ?? alias}#${version ?? '*'}` : [git, ref ?? []].flat().join('#')
    return {
      type: 'import',
      id: path === undefined ? remote : /^[./]/.test(path) ? path : `./${path}`,
      rename: spec.package === undefined && git === undefined ? undefined : crateNameOf(alias),
      features: isTexts(spec.features) ? spec.features : [],
      defaultFeatures: (spec['default-features'] ?? spec.default_features) !== false,
    }
  })
}
