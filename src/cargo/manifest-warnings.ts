/** Asks Cargo what it has to say about a workspace's manifests. */
import { outputLines, redact, TpkgError } from '../system/errors'
import { askCargo, type Cargo } from './client'

/**
 * `cargo metadata` passes over unknown keys, and over some manifests that `cargo build` refuses. `cargo fetch` reports both
 * before it does anything else, and with `--frozen` it then changes nothing.
 */
export async function manifestWarnings(cargo: Cargo, subject: string, manifest: string): Promise<string[]> {
  const { lines } = await askCargo(cargo, ['fetch', '--frozen', '--manifest-path', manifest], true)
  const messages = lines.join('\n').split(/^(?=(?:warning|error): )/m)
  const refusal = messages.find((text) => text.startsWith('error: failed to parse manifest'))
  if (refusal) throw new TpkgError('cargo-failed', `cannot resolve ${subject}`, { details: outputLines(refusal) })
  return messages.flatMap((text) =>
    text.startsWith('warning: ') ? redact(text.slice('warning: '.length).trimEnd()) : [],
  )
}
