// The table of settings has all that Cargo's reference documents. TPKG_TEST_CARGO_REFERENCE names another copy, as HTML or Markdown.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { variableOf } from '../../src/cargo/config'
import { CONFIG, MANIFEST_KEYS, PROFILE, UNSTABLE, VARIABLES, type Settings } from '../../src/cargo/settings/table'
import { SYSROOT } from '../support/sandbox'

const DIR = process.env.TPKG_TEST_CARGO_REFERENCE ?? join(SYSROOT, 'share/doc/rust/html/cargo/reference')
const FORMAT = ['html', 'md'].find((it) => existsSync(join(DIR, `config.${it}`)))
const withReference = (name: string, body: () => void) =>
  test(name, ({ skip }) => (FORMAT ? body() : skip('the toolchain has no reference: add the component rust-docs')))

/** A page as Markdown, as far as its headings, lists and code go. */
function page(name: string) {
  const text = readFileSync(join(DIR, `${name}.${FORMAT}`), 'utf8')
  if (FORMAT === 'md') return text.replace(/\[(`[^`]*`)\]/g, '$1')
  return text
    .replace(/<h(\d)[^>]*>/g, (_, level) => `\n${'#'.repeat(Number(level))} `)
    .replace(/<li>\s*/g, '\n* ')
    .replace(/<\/?code>/g, '`')
    .replace(/<[^>]*>/g, '')
    .replaceAll('&lt;', '<')
    .replaceAll('&gt;', '>')
}
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((it) => it[1])
const section = (text: string, title: string) => text.split(/^## /m).find((it) => it.startsWith(title))!

/** The table's keys of which the reference may speak as stable. */
const stable = (settings: Settings) => Object.keys(settings).filter((key) => settings[key].since !== UNSTABLE)
const CONFIG_KEYS = [
  ...stable(CONFIG),
  ...[...stable(PROFILE), 'build-override.*', 'package.*'].map((key) => `profile.*.${key}`),
]
/** Whether a name is one of the keys, or a table that holds some. */
function isAmong(keys: string[], name: string) {
  const parts = name.replace(/[[\]]/g, '').split('.')
  const fits = (own: string | undefined, part: string) => own === part || own === '*'
  return keys.some((key) => parts.every((part, i) => fits(key.split('.')[i], part)))
}

withReference('every config key of the reference is in the table', () => {
  const keys = found(page('config'), /^#{3,4} `([^`]+)`/gm)
  expect(keys.length).toBeGreaterThan(90)
  expect(keys.filter((key) => !isAmong(CONFIG_KEYS, key))).toEqual([])
  expect(isAmong(CONFIG_KEYS, 'build.made-up')).toBe(false)
})

withReference('every profile key of the reference is in the table', () => {
  const keys = found(section(page('profiles'), 'Profile settings'), /^### (\S+)/gm)
  expect(keys).toContain('opt-level')
  expect(keys.filter((key) => !stable(PROFILE).includes(key))).toEqual([])
})

withReference('every `CARGO_` variable of the reference is in the table', () => {
  const names = found(page('environment-variables'), /^\* `(CARGO[^`]*)`/gm)
  const known = [...Object.keys(VARIABLES), ...CONFIG_KEYS.map((key) => variableOf(key.split('.')))]
    .filter((name) => !name.includes('<'))
    .map((name) => new RegExp(`^${name.replaceAll('*', '.+')}$`))
  expect(names.length).toBeGreaterThan(90)
  expect(names.filter((name) => !known.some((it) => it.test(name)))).toEqual([])
})

withReference('every manifest key of the reference is in the table', () => {
  const listed = (name: string) => found(page(name), /^\s*\* `([^`]+)`(?:\([^)]*\))? (?:---|—)/gm)
  const keys = [...listed('manifest'), ...listed('workspaces')]
  const all = [...Object.keys(MANIFEST_KEYS), 'profile']
  expect(keys.length).toBeGreaterThan(45)
  expect(keys.filter((key) => !['', 'package.', 'workspace.'].some((top) => isAmong(all, top + key)))).toEqual([])
})
