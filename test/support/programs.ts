// The real programs that the tests run.
import { execFileSync } from 'node:child_process'
import { dirname, join, resolve } from 'node:path'

export const PROJECT = resolve(import.meta.dirname, '../..')
export const BIN = join(PROJECT, 'bin/run.js')
export const SYSROOT = execFileSync('rustc', ['--print', 'sysroot'], { encoding: 'utf8' }).trim()
export const RUSTC = join(SYSROOT, 'bin/rustc')
export const TRIPLE = /host: (.*)/.exec(execFileSync(RUSTC, ['-vV'], { encoding: 'utf8' }))![1]
export const PATH = [join(SYSROOT, 'bin'), dirname(process.execPath), '/usr/bin', '/bin'].join(':')
