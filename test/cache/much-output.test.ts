// However much a script or a macro prints, the build goes on, and says where it cut.
import { expect, test } from 'vitest'
import { Excerpt } from '../../src/base/excerpt'
import { byLine } from '../../src/process/run'
import { MACRO, project } from '../support/kinds'
import { prints, seeded } from '../support/sandbox'
import { IS_LINUX } from '../support/systems'

/** More than a string of Node's can hold. */
const floods = (macro: string) => `let piece = "x".repeat(1 << 20) + "\\n"; for _ in 0..520 { ${macro}!("{piece}") }`

/** Where nothing is observed, the script has to say what it reads. */
const WATCHES = IS_LINUX ? '' : 'println!("cargo:rerun-if-env-changed=FAIL");'

test('a directive after a flood is obeyed, and a failure shows the end of one', async () => {
  const { ws, run } = project('cargo', prints('env!("TOLD")'), {
    script: `${floods('print')} println!("cargo:rustc-env=TOLD=1"); ${WATCHES} assert!(std::env::var("FAIL").is_err(), "the last words");`,
  })
  expect((await run()).out).toBe('1')
  const stderr = await ws.fails('build', 65, { cwd: 'one', env: { FAIL: '1' } })
  expect([stderr.includes('the last words'), stderr.length < 1 << 23]).toEqual([true, true])
})

test("a macro's flood is cut, and hides no warning", async () => {
  const { run } = project('cargo', `fn unused() {}\n${prints('mac::m!()')}`, {
    mac: MACRO(`{ ${floods('eprint')} 1 }`),
  })
  const { out, stderr } = await run()
  const said = ["tpkg left out the compiler's further plain lines", '`unused` is never used']
  expect([out, ...said.map((it) => stderr.includes(it))]).toEqual(['1', true, true])
})

test('an excerpt and the lines of a text do not depend on the pieces that it comes in', () => {
  for (let seed = 0; seed < 200; seed++) {
    const { below, pick } = seeded(seed)
    const pieces = Array.from({ length: below(12) }, () =>
      Array.from({ length: below(9) }, () => pick(['a', 'b', '\n'])).join(''),
    )
    const [text, excerpt, lines] = [pieces.join(''), new Excerpt(10), [] as string[]]
    const split = byLine((line) => lines.push(line))
    for (const piece of pieces) {
      excerpt.add(piece)
      split(piece)
    }
    const cut = `${text.slice(0, 5)}\n[tpkg left out ${text.length - 10} characters here]\n${text.slice(-5)}`
    expect([excerpt.text(), lines]).toEqual([text.length > 10 ? cut : text, text.split('\n').slice(0, -1)])
  }
})
