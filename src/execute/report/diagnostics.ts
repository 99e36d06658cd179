/** rustc's JSON messages. */
import { stripVTControlCharacters } from 'node:util'
import { isTable, isText, isTexts, listOf, optional, parseJson, shaped } from '../../base/shapes'
import { unique } from '../../base/text'
import type { Unit } from '../../unit/unit'

export interface Message {
  /** The JSON as rustc wrote it. */
  line: string
  level: string
  text: string
  rendered: string
  code: string | undefined
  /** Whether it points at a place in the source. */
  located: boolean
  /** The message's label for that place. */
  label: string
  /** The source text at that place. */
  subject: string
  /** In an artifact notice, the file that rustc has just finished. */
  artifact: string | undefined
  /** Whether it has a suggestion that a tool can apply. */
  fixable?: boolean
  /** In a report of unused externs, the crates that rustc was given and did not use. */
  unusedExterns?: string[]
  /** In a future-incompatibility report, the lints that a later Rust will make errors. */
  futureErrors?: string[]
}

interface Span {
  is_primary: boolean
  label: string | null
  suggestion_applicability?: string | null
  text: { text: string; highlight_start: number; highlight_end: number }[]
}

interface RawMessage {
  level?: string
  message?: string
  rendered?: string
  code?: { code: string } | null
  spans?: Span[]
  children?: { spans: Span[] }[]
  artifact?: string
  unused_extern_names?: string[]
  future_incompat_report?: { diagnostic: Pick<RawMessage, 'code'> }[]
}

const isSpans = listOf(shaped<Span>({ text: listOf(shaped({ text: isText })) }))
const isRawMessage = shaped<RawMessage>({
  level: optional(isText),
  message: optional(isText),
  artifact: optional(isText),
  unused_extern_names: optional(isTexts),
  future_incompat_report: optional(listOf(shaped({ diagnostic: isTable }))),
  spans: optional(isSpans),
  children: optional(listOf(shaped({ spans: isSpans }))),
})

export function parseMessage(line: string): Message | undefined {
  const raw = parseJson(line, isRawMessage) ?? {}
  if (raw.unused_extern_names) return { ...plainMessage(''), line, unusedExterns: raw.unused_extern_names }
  if (raw.future_incompat_report) return futureReport(raw.future_incompat_report)
  const { level = 'note', message = '', rendered, code, spans = [], children = [], artifact } = raw
  if (!isText(rendered) && artifact === undefined) return undefined
  const at = spans.find((span) => span.is_primary)?.text[0]
  const subject = at ? [...at.text].slice(at.highlight_start - 1, at.highlight_end - 1).join('') : ''
  return {
    line,
    level,
    text: message,
    rendered: rendered && !rendered.endsWith('\n') ? `${rendered}\n` : (rendered ?? ''),
    code: code?.code,
    located: spans.length > 0,
    label: spans.flatMap((span) => (span.is_primary && span.label?.trim()) || []).join(', '),
    subject,
    artifact,
    fixable: children.some((child) =>
      child.spans.some((span) => span.suggestion_applicability === 'MachineApplicable'),
    ),
  }
}

/** Keeps only the lints' names from a future-incompatibility report, which is large and would be stored with the result. */
function futureReport(items: NonNullable<RawMessage['future_incompat_report']>): Message {
  const futureErrors = unique(items.map(({ diagnostic }) => diagnostic.code?.code ?? 'future_incompatible'))
  const line = JSON.stringify({
    future_incompat_report: futureErrors.map((code) => ({ diagnostic: { code: { code } } })),
  })
  return { ...plainMessage(''), line, futureErrors }
}

/** Wraps plain text from rustc's stderr, as from a macro or a crash, as a JSON message. */
function plainMessage(text: string, level = 'note'): Message {
  const rendered = `${text}\n`
  const line = JSON.stringify({
    $message_type: 'diagnostic',
    message: text,
    code: null,
    level,
    spans: [],
    children: [],
    rendered,
  })
  return { line, level, text, rendered, code: undefined, located: false, label: '', subject: '', artifact: undefined }
}

/** The JSON line for a `cargo:warning` of a package's script. */
export function scriptWarning({ pkg }: Unit, text: string): string {
  return plainMessage(`warning: ${pkg.id}@${pkg.version}: ${text}`, 'warning').line
}

/** Parses a line of the stderr of rustc or rustdoc, whether it is JSON or not. */
export function messageIn(line: string): Message {
  return parseMessage(line) ?? plainMessage(line)
}

/** rustc's own count of errors or warnings, which tpkg's summary replaces. */
export function isSummary({ text, located }: Message): boolean {
  return !located && /^(aborting due to|\d+ warnings? emitted)/.test(text)
}

/** The crate that an error says cannot be found. */
export function unresolvedName({ code, text, subject }: Message): string | undefined {
  if (!['E0432', 'E0433', 'E0463'].includes(code ?? '')) return undefined
  return /^(?:::)?(?:r#)?([\p{ID_Continue}]+)/u.exec(/`([^`]+)`/.exec(text)?.[1] ?? subject)?.[1]
}

// eslint-disable-next-line no-control-regex -- rustc's colours are escape sequences
const LOCATION = /((?:-->|:::) (?:\x1b\[[\d;]*m)*)([^\n\x1b]+?)(?=:\d+:\d+)/g

/** Rewrites the file names after `-->` and `:::`, whatever colours surround them. */
export function relocate(rendered: string, rename: (file: string) => string): string {
  return rendered.replace(LOCATION, (_, lead: string, file: string) => lead + rename(file))
}

/** The one line that rustc prints with `--error-format=short`. `rendered` is the long form. */
export function shortForm({ level, code, text, label }: Message, rendered: string): string {
  const plain = stripVTControlCharacters(rendered)
  if (!/^(error|warning)/.test(level)) return plain
  const place = /^\s*--> (.*:\d+:\d+)$/m.exec(plain)?.[1]
  const heading = /^E\d+$/.test(code ?? '') ? `${level}[${code}]` : level
  return `${[place, heading, text, label].filter(Boolean).join(': ')}\n`
}
