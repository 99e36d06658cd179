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
