import { TpkgError } from '../../base/errors'
import { quoted } from '../../base/text'

/** What Cargo's `--message-format` asks for. */
export interface MessageFormat {
  /** Artifacts and scripts are reported as JSON messages. */
  json: boolean
  /** Diagnostics are too. Otherwise they are rendered for people. */
  jsonDiagnostics: boolean
  /** A diagnostic is rendered as one line. */
  short: boolean
  /** Its rendering keeps its colours in JSON. */
  ansi: boolean
}

const BASIC = ['human', 'short', 'json']
export const MESSAGE_FORMATS = [
  ...BASIC,
  'json-diagnostic-short',
  'json-diagnostic-rendered-ansi',
  'json-render-diagnostics',
]

export function parseMessageFormat(text = 'human'): MessageFormat {
  const names = text.toLowerCase().split(',')
  const unknown = names.find((name) => !MESSAGE_FORMATS.includes(name))
  if (unknown !== undefined)
    throw new TpkgError('usage', `\`${unknown}\` is not a message format`, {
      hint: `there are ${quoted(MESSAGE_FORMATS)}`,
    })
  const json = names.some((name) => name.startsWith('json'))
  if (
    names.filter((name) => BASIC.includes(name)).length > 1 ||
    (json && !names.every((name) => name.startsWith('json')))
  ) {
    throw new TpkgError('usage', `the message formats in \`${text}\` exclude each other`)
  }
  return {
    json,
    jsonDiagnostics: json && !names.includes('json-render-diagnostics'),
    short: names.some((name) => name.endsWith('short')),
    ansi: names.includes('json-diagnostic-rendered-ansi'),
  }
}
