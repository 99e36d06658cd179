import { execFileSync } from 'node:child_process'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { isOptimised } from '../../src/execute/edits/conditions'
import { FileEdit } from '../../src/execute/edits/interface/file-edit'
import { splitTokens } from '../../src/execute/edits/interface/lexer'
import { Outline } from '../../src/execute/edits/interface/outline'
import { archivePieces, readArchive } from '../../src/execute/edits/objects/archive'
import { sandbox } from '../support/sandbox'

const SEEDED = { seed: 31, numRuns: 300 }
const USES = {
  check: { compiles: false, readsDocs: false },
  clippy: { compiles: false, readsDocs: true },
  build: { compiles: true, readsDocs: false },
}

/** The commands whose dependents an edit reaches. In `source`, `«a|b»` is `a` before the edit and `b` after it. */
function reached(source: string) {
  const [before, after] = ['$1', '$2'].map((side) => source.replace(/«([^|]*)\|([^»]*)»/g, side))
  const commands = Object.entries(USES).filter(([, use]) => {
    const edit = new FileEdit('lib.rs', { before, after }, 'source', use)
    return edit.change() ?? edit.move()
  })
  return commands.map(([name]) => name).join(' ')
}

describe('an edit reaches', () => {
  test.each([
    'pub fn f() -> u8 { «1|2» }',
    "impl<'a> S<'a> { pub(crate) unsafe extern \"C\" fn f<'b: 'a>(x: &'b dyn T) where Self: Sized { «1|2» } }",
    'fn f() -> ! { «loop {}|panic!("}")» } struct S<const N: usize = { 1 }>;',
    'fn f() -> A<{ 1 }> { «\'{\'|r#"fn }"#» /* /* } */ */ }',
    '#[inline(never)] fn f() { «|fn inner(_: impl Sized) {}» }',
    'fn f() { «|\n» } #[derive(Clone)] #[serde(default)] struct S(u8); const N: u8 = Some(1); use a::b;',
    'fn f() { «|\n» } #[cfg(test)] mod tests { fn g<T>() {} «|struct New;» }',
    'fn f<T>() { 1 } // «a|b»',
  ])('no dependent: %j', (source) => expect(reached(source)).toBe(''))

  test.each(['/// «a|b»\nfn f() {}', 'struct S {\n#[doc = "«a|b»"]\nx: u8 }'])('Clippy alone: %j', (source) =>
    expect(reached(source)).toBe('clippy'),
  )

  test.each([
    'fn f<T>() { «1|2» }',
    'const _: () = { impl S { fn f() { «1|2» } } };',
    "fn f<'a, const N: usize>() { «1|2» }",
    'fn f(_: &impl T) { «1|2» }',
    'fn f(_: made!()) { «1|2» }',
    '#[cfg_attr(unix, inline)] fn f() { «1|2» }',
    'impl<T> S<T> { fn f() { «1|2» } }',
    'trait T { fn f() { «1|2» } }',
    'fn f<T>() {« |  »g() }',
    '#[rewrites] impl S { fn f() { «1|2» } }',
    ...['#[inline] fn g() {}', 'made! { a }', 'macro_rules! m { () => {} }', 'const L: u32 = line!();'].map(
      (item) => `fn f() { «|\n» }\n${item}`,
    ),
  ])('builds alone: %j', (source) => expect(reached(source)).toBe('build'))

  test.each([
    'fn f(«|_: u8») {}',
    '«|#[cfg(test)] pub fn helper() {}»',
    'struct S { private: «u8|u16» }',
    '«|#[doc(hidden)]» fn f() {}',
    'const fn f() { «1|2» }',
    'async fn f() { «1|2» }',
    'fn f() -> Box<impl T> { «1|2» }',
    'fn f() { «|#![inline]» }',
    'fn f() { «|impl S {}» }',
    'fn f() { «|#[unsafe(no_mangle)] fn g() {}» }',
    'fn f() { «|extern crate other;» }',
    'macro_rules! m { () => { fn f() { «1|2» } } }',
    'macro_rules! m { () => { /** «a|b» */ struct S; } }',
    'impl S { fn f() {} «}|» fn g() {} «|}»',
    'static S: u8 = «1|2»;',
  ])('every dependent: %j', (source) => expect(reached(source)).toBe('check clippy build'))
})

test('a macro that a macro has made keeps its doc comments', () => {
  const textOf = (doc: string) =>
    new Outline(`macro_rules! m { () => { /** ${doc} */ struct S; } }`, 'expanded', USES.build).items[0].text
  expect(textOf('one')).not.toBe(textOf('two'))
})

test('derived code may not move where a constant asks for its line', () => {
  const [before, after] = ['', '\n'].map((gap) => `fn f() {${gap}}\n#[derive(At)] struct S;`)
  const edit = new FileEdit('lib.rs', { before, after }, 'source', USES.check)
  expect([edit.move(), edit.move({ declaring: [], asksForCaller: true })]).toEqual([
    undefined,
    expect.stringContaining('`struct S`'),
  ])
})

test.each(['-O', '-gO', '-Copt_level=1', 'opt-level=s', '--codegen=opt-level=2'])('%s optimises', (flag) =>
  expect(isOptimised({ platform: { rustflags: [flag] }, flags: [], codegen: [] } as any)).toBe(true),
)

const TOKENS =
  String.raw`fn r#fn impl trait mod const macro_rules a é 'a 'a' '\'' '"' b'{' '😀' 1u8 "a\"}" br##"a"#"## c"//"
  ( ) [ ] { } < > -> => :: ; , ! # = |`.split(/\s+/)
const GAPS = [' ', '\n', '\t\r\n', ' // " {\n', ' /* " /* } */ */ ', '\u2028']
const tokens = fc.array(fc.tuple(fc.constantFrom(...TOKENS), fc.constantFrom(...GAPS)), { maxLength: 40, size: 'max' })

test('the lexer finds each token where it was written', () => {
  fc.assert(
    fc.property(tokens, (pairs) => {
      const source = ` ${pairs.flat().join('')}`
      const { texts, starts } = splitTokens(source)
      expect(texts).toEqual(pairs.map(([token]) => token))
      expect(texts.every((text, i) => source.startsWith(text, starts[i]))).toBe(true)
    }),
    SEEDED,
  )
  expect(() => splitTokens('/* /* */')).toThrow('does not end')
})

test('in any text whose brackets match, a token is part of the interface unless it is in a hidden body', () => {
  const plain = fc.constantFrom(...TOKENS.filter((it) => !/^[()[\]{}]$/.test(it)))
  const { parts } = fc.letrec<{ parts: string[]; group: string[] }>((tie) => ({
    parts: fc
      .array(fc.oneof({ maxDepth: 3 }, fc.array(plain, { maxLength: 4 }), tie('group')), { maxLength: 6 })
      .map((it) => it.flat()),
    group: fc
      .tuple(fc.constantFrom('()', '[]', '{}'), tie('parts'))
      .map(([[open, close], inner]) => [open, ...inner, close]),
  }))
  fc.assert(
    fc.property(parts, fc.nat(), (all, place) => {
      const marked = all.toSpliced(place % (all.length + 1), 0, 'marker').join(' ')
      const text = new Outline(marked, 'expanded', USES.build).items.map((item) => item.text).join(' ')
      expect(text.includes('marker') || text.includes('{ … }'), marked).toBe(true)
    }),
    SEEDED,
  )
})

test('an archive reads back as it was written, and `ar` reads it too', () => {
  const name = fc.stringMatching(/^[\w.-]{1,40}$/)
  const member = fc.record({ name, bytes: fc.uint8Array().map(Buffer.from), symbols: fc.array(name) })
  fc.assert(
    fc.property(fc.array(member), (members) => {
      expect(readArchive(Buffer.concat(archivePieces(members)))).toEqual(members)
    }),
    SEEDED,
  )
  const members = ['a-name-of-more-than-sixteen-bytes', 'odd'].map((it) => ({
    name: it,
    bytes: Buffer.from(it),
    symbols: [it],
  }))
  const ws = sandbox({ 'lib.a': Buffer.concat(archivePieces(members)) })
  expect(execFileSync('ar', ['p', ws.path('lib.a'), 'odd'], { encoding: 'utf8' })).toBe('odd')
})
