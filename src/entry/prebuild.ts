/** Compiles the bytecode and the parts in C while tpkg is installed. It leaves the user's cache alone, since the installer may be root. */
import { mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { operate, withCache } from '../pipeline/session'
import { remove, writeAtomically } from '../system/files'
import { NativeTools } from '../toolchain/native-tools'
import { completeBytecode, INVOCATION } from './bytecode'

export async function prebuild(): Promise<void> {
  writeAtomically(INVOCATION.complete, completeBytecode(INVOCATION.bundle))
  if (process.platform !== 'linux') return
  const dir = mkdtempSync(join(tmpdir(), 'tpkg-prebuild-'))
  const options = { env: { ...process.env, TPKG_CACHE_DIR: dir }, offline: true }
  try {
    await operate((context) => withCache(context, options, (session) => new NativeTools(session).prebuild()), options)
  } finally {
    remove(dir)
  }
}
