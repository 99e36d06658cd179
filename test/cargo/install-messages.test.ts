import { expect, test } from 'vitest'
import { prints, sandbox } from '../support/sandbox'

test('the messages of `install NAME` give the ID that the package has in its registry', async () => {
  const ws = sandbox()
  ws.publish('tool', '1.2.0', { 'src/main.rs': prints(1) })
  const { stdout, stderr } = await ws.tpkg('cargo install tool --debug --root out --message-format=json')
  expect(stderr).not.toContain('handing over')
  expect(JSON.parse(stdout.split('\n')[0]!).package_id).toMatch(/^registry\+\S+#tool@1\.2\.0$/)
  expect(ws.exec(ws.path('out/bin/tool'))).toBe('1\n')
})

test('`install` goes on after a crate that does not compile, and sums up', async () => {
  const ws = sandbox()
  ws.publish('bad', '1.0.0', { 'src/main.rs': 'broken' })
  ws.publish('good', '1.0.0', { 'src/main.rs': prints(1) })
  const stderr = await ws.fails('cargo install bad good --debug --root out', 101)
  expect(stderr).toContain('error: failed to compile `bad v1.0.0`')
  expect(stderr).toMatch(
    /Summary Successfully installed good! Failed to install bad [^]*error: some crates failed to install\n$/,
  )
  expect(ws.exec(ws.path('out/bin/good'))).toBe('1\n')
})
