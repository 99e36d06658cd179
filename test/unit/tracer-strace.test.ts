// The corpus makes the same comparison for the crates `cc`, `tempfile` and `gix`.
import { expect, test } from 'vitest'
import { sandbox } from '../support/sandbox'
import { compareWithStrace } from '../support/strace'

test.runIf(process.platform === 'linux').each([
  ['cc', 'cc -g -c f.c -o out/f.o && ar crs out/libf.a out/f.o && cc -shared out/f.o -o out/f.so'],
  ['make', 'make'],
  ['git', 'git describe --tags --dirty && git status --short && git log -1'],
])('the tracer records every path that strace sees %s use', (_, line) => {
  const ws = sandbox({
    'f.c': '#include <stdio.h>\n#include "n.h"\nint f() { return N; }',
    'n.h': '#define N 1',
    'out/.keep': '',
    Makefile: 'out/f.o: $(wildcard *.c) n.h\n\tcc -c f.c -o $@\n\tcp n.h out/\n\tchmod +x out/n.h',
    'script.rs': `fn main() { assert!(std::process::Command::new("sh").args(["-c", "${line}"]).status().unwrap().success()) }`,
  })
  ws.exec('rustc', ['script.rs'])
  ws.commit('./', {}, 'v1')
  const { gap, seen, missed } = compareWithStrace(ws.path('script'), ws.dir, ws.env)
  expect([gap, missed]).toEqual([undefined, []])
  expect(seen).toBeGreaterThan(20)
})
