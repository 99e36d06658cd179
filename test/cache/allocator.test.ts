// The settings that rustc and the linker allocate with, which no compiled code may see.
import { existsSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { prints } from '../support/sandbox'

// Where all memory is in huge pages, jemalloc does not ask for them.
const MODE = '/sys/kernel/mm/transparent_hugepage/enabled'
const IS_TUNED = process.arch === 'x64' && existsSync(MODE) && !readFileSync(MODE, 'utf8').includes('[always]')

// A macro runs inside rustc. The kernel marks memory for which huge pages were asked with `hg`.
const mac = MACRO(`format!("{} {:?} {:?}",
  std::fs::read_to_string("/proc/self/smaps").unwrap().lines().any(|it| it.starts_with("VmFlags") && it.contains(" hg")),
  std::env::var("MALLOC_CONF").ok(), std::env::var("GLIBC_TUNABLES").ok())`)
const MAIN = prints('format!("{} {:?}", mac::m!(), option_env!("MALLOC_CONF"))')
const LINKER = '#!/bin/sh\necho "$GLIBC_TUNABLES" > "$TPKG_TEST_TUNABLES"\nexec cc "$@"\n'

test.runIf(IS_TUNED)("rustc and the linker ask for huge pages unseen, and the user's own settings win", async () => {
  const { ws, run } = project('plain', MAIN, { mac })
  ws.write({ '../tools/linker': LINKER })
  const env = { RUSTFLAGS: `-Clinker=${ws.path('../tools/linker')}`, TPKG_TEST_TUNABLES: ws.path('../tunables') }

  const tuned = await run({ env })
  expect(tuned.out).toBe('true None None None')
  expect(tuned.stderr).not.toContain('jemalloc')
  expect(ws.read('../tunables')).toContain('hugetlb=1')

  const own = await run({ env: { ...env, MALLOC_CONF: '', GLIBC_TUNABLES: 'glibc.malloc.hugetlb=0' } })
  expect(own.out).toBe('false Some("") Some("glibc.malloc.hugetlb=0") Some("")')
  expect(ws.read('../tunables')).toBe('glibc.malloc.hugetlb=0\n')
})
