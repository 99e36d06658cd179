// Seeded property tests of everything that reads text.
import { dirname, resolve } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { redact, TpkgError } from '../../src/base/errors'
import { parseDepInfo } from '../../src/execute/rustc/dep-info'
import { directiveLines, parseScriptOutput } from '../../src/execute/script/directives'
import { parentOf, withoutDots } from '../../src/files/paths'
import { parseDirective } from '../../src/packages/directives'
import { withDirectives, withoutDirectives } from '../../src/packages/edit-directives'
import { embeddedManifest } from '../../src/packages/embedded-manifest'
import { applyEdits } from '../../src/packages/file-scan'
import { parseId } from '../../src/packages/id'
import { formatPins, parsePins } from '../../src/packages/lock'
import { scanSource } from '../../src/packages/scanner'
import { formatCfg, holds, parseCfg, withoutTests } from '../../src/toolchain/cfg'
import { parseSize } from '../../src/workcache/cache'
import { Roots } from '../../src/workcache/roots'
import { compareVersions, splitVersion } from '../../src/workspace/versions'
import { onUnix } from '../support/systems'

fc.configureGlobal({ seed: 20131, numRuns: 300 })

const soup = (...pieces: string[]) =>
  fc
    .array(fc.oneof(fc.constantFrom(...pieces), fc.string({ unit: 'binary', maxLength: 2 })), { maxLength: 30 })
    .map((it) => it.join(''))
const name = fc.stringMatching(/^x[a-z_]{0,6}$/)
const version = fc.array(fc.nat(30), { minLength: 2, maxLength: 3 }).map((it) => it.join('.'))
const RUST = [
  'use ',
  'mod ',
  'extern mod ',
  'a',
  '::',
  ';',
  ',',
  '=',
  '{',
  '}',
  '(',
  ')',
  '#[',
  ']',
  'cfg',
  'cfg_attr',
  'desc',
  'pkg_do',
  '"',
  'r#"',
  "'",
  '//',
  '/*',
  '*/',
  '\n',
  '\\',
]

function orRefusal<T>(parse: () => T) {
  try {
    return parse()
  } catch (error) {
    expect(error).toBeInstanceOf(TpkgError)
    return undefined
  }
}

test('the scanner takes any text, and its edits keep every line where it is', () => {
  fc.assert(
    fc.property(
      soup(...RUST),
      (text) => void expect(applyEdits(text, scanSource(text).edits).split('\n')).toHaveLength(text.split('\n').length),
    ),
  )
})

test('the scanner finds the names in code, and none in comments or literals', () => {
  const code = fc.constantFrom(
    'use @::a;',
    'use {@::a::{b, c as d}};',
    'use ::@;',
    'extern crate @;',
    'fn f() -> ::@::T {}',
    '#[@::attribute] fn f() {}',
    "fn f<'a>(_: &'a @::T) { '\"'; }",
  )
  const noise = fc.constantFrom(
    '// @::a',
    '/* /* */ @::a */',
    'const S: S = "\\" @::a";',
    'const S: S = br##"a"# @::a"##;',
    'fn f() { self::@::a; $@::a; b.@::<T>(); <T>::@::a; }',
  )
  const piece = fc.tuple(
    fc.oneof(
      code.map((it) => [it, true] as const),
      noise.map((it) => [it, false] as const),
    ),
    name,
  )
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const found = scanSource(pieces.map(([[text], it]) => text.replaceAll('@', it)).join('\n')).mentions.filter(
        (it) => it.name.startsWith('x'),
      )
      expect(found.map((it) => [it.name, it.line])).toEqual(
        pieces.flatMap(([[, real], it], i) => (real ? [[it, i + 1]] : [])),
      )
    }),
  )
})

test('a cfg means what its text says', () => {
  const { cfg } = fc.letrec<any>((tie) => ({
    cfg: fc.oneof(
      { depthSize: 'small' },
      fc.constantFrom(['true', true], ['false', false], ['r#true', false]),
      fc.constantFrom(['on', true], ['off', false], ['key = "a, b)"', true], ['key="c"', false]),
      tie('cfg').map(([text, value]) => [`not( ${text} )`, !value]),
      fc
        .array(tie('cfg'), { maxLength: 3 })
        .map((all) => [`all(${all.map((it) => `${it[0]},`).join('')})`, all.every((it) => it[1])]),
      fc.array(tie('cfg'), { maxLength: 3 }).map((all) => [`any(${all.map((it) => it[0])})`, all.some((it) => it[1])]),
    ),
  }))
  fc.assert(fc.property(cfg, ([text, value]) => holds(parseCfg(text)!, new Set(['on', 'key="a, b)"'])) === value))
  fc.assert(fc.property(cfg, ([text]) => parseCfg(`${text})`) === undefined))
})

test('an ID is refused, or else can neither leave a directory nor become an option of git', () => {
  fc.assert(
    fc.property(
      soup('https://', 'ssh://', 'git@', 'h.io', '/', '/', '..', '-', '#', '@', ':', 'a', '.git', 'crate:', '...'),
      (text) => {
        const id: any = orRefusal(() => parseId(text))
        if (id?.id) expect(id.id.split('/').filter((part) => /^(-|\.{0,2}$)/.test(part))).toEqual([])
        expect(id?.version ?? '').not.toMatch(/^-/)
        for (const { url: it } of id?.candidates ?? []) expect(it).not.toMatch(/^-|:\/\/-|\p{Cc}/u)
      },
    ),
    { numRuns: 3000 },
  )
})

test('every spelling of a git ID gives the same ID and version', () => {
  const spelling = fc.constantFrom(
    'h.io/%',
    'https://h.io/%.git',
    'https://me:pw@h.io:8/%/',
    'git@h.io:%.git',
    'ssh://git@h.io/%',
  )
  fc.assert(
    fc.property(spelling, name, name, fc.constantFrom('#', '@'), version, (form, owner, repository, mark, v) => {
      expect(parseId(form.replace('%', `${owner}/${repository}`) + mark + v)).toMatchObject({
        form: 'git',
        id: `h.io/${owner}/${repository}`,
        version: v,
      })
    }),
  )
})

test('a directive is read back as written, and anything else is refused cleanly', () => {
  fc.assert(
    fc.property(
      fc.option(name, { nil: undefined }),
      name,
      fc.array(name),
      fc.boolean(),
      (rename, crate, features, defaultFeatures) => {
        const text = [
          rename && `${rename} =`,
          `crate:${crate}#1`,
          !defaultFeatures && 'no-default-features',
          ...features.map((it) => `+${it}`),
        ]
        expect(parseDirective(text.filter(Boolean).join('  '), '')).toEqual({
          type: 'import',
          id: `crate:${crate}#1`,
          rename,
          features,
          defaultFeatures,
        })
      },
    ),
  )
  fc.assert(
    fc.property(
      soup('edition', 'input', ' ', '=', '+', '"', 'a'),
      (text) => void orRefusal(() => parseDirective(text, '')),
    ),
  )
})

onUnix('dep-info escapes only the space', () => {
  const file = fc
    .array(fc.constantFrom('a', ' ', '#', '$', ':', '\\b', '\t', 'é'), { minLength: 1 })
    .map((it) => `./${it.join('')}.rs`)
  fc.assert(
    fc.property(fc.array(file, { minLength: 1 }), fc.array(name), (files, variables) => {
      const escaped = files.map((it) => it.replaceAll(' ', '\\ '))
      const settings = variables.map((it, i) => `# env-dep:${it}${i % 2 ? '=a b\\n:' : ''}\n`)
      expect(
        parseDepInfo(
          `/out/x.d: ${escaped.join(' ')}\n\n${escaped.map((it) => `${it}:\n`).join('')}\n${settings.join('')}`,
        ),
      ).toEqual({ files, variables })
    }),
  )
})

test("a script's unknown keys are metadata after one colon and errors after two", () => {
  fc.assert(
    fc.property(name, fc.stringMatching(/^[a-z=:]*$/), (key, value) => {
      const output = parseScriptOutput(
        directiveLines(`chatter\r\ncargo:${key}=${value}\r\ncargo::${key}=${value}\ncargo::rustc-env=${key}=${value}`),
        '',
      )
      expect(output).toMatchObject({
        metadata: [[key, value]],
        env: { [key]: value },
        errors: [expect.stringContaining('unknown key')],
      })
    }),
  )
})

test('a lock is the same text whatever the order of its pins, and reads back whole', async () => {
  const git = fc.record({
    id: fc.string({ minLength: 1 }),
    ref: fc.string({ minLength: 1 }),
    commit: fc.constant('a'.repeat(40)),
    version,
  })
  await fc.assert(
    fc.asyncProperty(fc.uniqueArray(git, { selector: (it) => `${it.id}#${it.ref}` }), async (pins) => {
      const text = await formatPins({ git: pins, archive: [], crate: [] })
      expect(await formatPins({ git: pins.toReversed(), archive: [], crate: [] })).toBe(text)
      expect(new Set((await parsePins(text, '')).git.map((it) => ({ ...it })))).toEqual(
        new Set(pins.map((it) => ({ ...it }))),
      )
    }),
    { numRuns: 50 },
  )
})

test('versions split from names and order by number', () => {
  fc.assert(
    fc.property(
      name,
      version,
      (it, v) => void expect(splitVersion(`${it}-8-${v}-rc.1`)).toEqual({ name: `${it}-8`, version: `${v}-rc.1` }),
    ),
  )
  fc.assert(
    fc.property(
      fc.nat(99),
      fc.nat(99),
      (a, b) => Math.sign(compareVersions(`1.${a}`, `1.${b}.0`)) === Math.sign(a - b),
    ),
  )
  fc.assert(
    fc.property(version, (v) => compareVersions(`${v}-rc.9`, `${v}-rc.10`) < 0 && compareVersions(`${v}-rc.10`, v) < 0),
  )
})

test('sizes, roots and credentials', () => {
  fc.assert(
    fc.property(
      fc.nat(999),
      fc.nat(3),
      (n, power) => parseSize(`${n}${['', 'k', 'MB', ' GiB'][power]}`, '') === n * 1024 ** power,
    ),
  )
  const [here, there] = [new Roots({ root: '/a/b' }), new Roots({ root: '/c' })]
  fc.assert(fc.property(soup('/a/b', '/', ' ', 'x'), (text) => here.decode(here.encode(text)) === text))
  expect(there.decode(here.encode('/a/b/x /a/bb -L/a/b'))).toBe('/c/x /a/bb -L/c')
  fc.assert(
    fc.property(
      fc.stringMatching(/^[\w@%!:]*$/),
      (password) => redact(`at https://me:${password}@h.io/x@1`) === 'at https://h.io/x@1',
    ),
  )
})

test('removing a directive that was added gives the file back', () => {
  const lines = fc.array(
    fc.constantFrom('//! Words.', '// tpkg: crate:other', '/// Item.', 'fn f() {}', '#![allow(unused)]', ''),
  )
  fc.assert(
    fc.property(
      fc.constantFrom('', '\uFEFF', '#!/usr/bin/env tpkg\n'),
      lines,
      fc.constantFrom('\n', '\r\n'),
      name,
      (start, all, newline, id) => {
        const text = start + all.map((line) => line + newline).join('')
        const added = withDirectives(text, [`// tpkg: crate:${id}#1`])
        expect(scanSource(added).directives.map((it) => it.text)).toContain(`crate:${id}#1`)
        expect(withoutDirectives(added, [id])).toBe(text)
      },
    ),
  )
})

test('blanking a frontmatter keeps every other byte where it is', () => {
  fc.assert(
    fc.property(soup('\n', 'a = 1', '--', ' '), soup(...RUST), (toml, code) => {
      fc.pre(!toml.includes('---'))
      const text = `---\n${toml}\n---\n${code}`
      const blanked = applyEdits(text, [embeddedManifest(text)!.edit!])
      expect([blanked.length, blanked.trimStart()]).toEqual([text.length, code.trimStart()])
    }),
  )
})

test('a predicate without `test` holds just where the whole one holds outside tests', () => {
  const { cfg } = fc.letrec((tie) => ({
    cfg: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom('test', 'a', 'b'),
      tie('cfg').map((it) => `not(${it})`),
      fc
        .tuple(fc.constantFrom('all', 'any'), fc.array(tie('cfg'), { maxLength: 3 }))
        .map(([operator, of]) => `${operator}(${of})`),
    ),
  }))
  fc.assert(
    fc.property(cfg, fc.subarray(['a', 'b']), (text, set) => {
      const [whole, on] = [parseCfg(text as string)!, new Set(set)]
      const rest = withoutTests(whole)
      expect(typeof rest === 'boolean' ? rest : holds(parseCfg(formatCfg(rest))!, on)).toBe(holds(whole, on))
    }),
  )
})

onUnix("the quick ways with a path agree with Node's", () => {
  const paths = fc.array(fc.constantFrom('', '.', '..', '...', '..a', 'b', 'é ')).map((parts) => `/${parts.join('/')}`)
  fc.assert(
    fc.property(paths, (path) => {
      expect([withoutDots(path), parentOf(path)]).toEqual([resolve(path), dirname(path)])
    }),
  )
})
