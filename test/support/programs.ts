// The real programs that the tests run, and the variables that those need of the machine.
import { execFileSync } from 'node:child_process'
import { delimiter, dirname, join, ownForm, resolve } from '../../src/os/path'

const isWindows = process.platform === 'win32'
export const PROJECT = resolve(import.meta.dirname, '../..')
export const BIN = join(PROJECT, 'bin/run.js')
export const SYSROOT = ownForm(execFileSync('rustc', ['--print', 'sysroot'], { encoding: 'utf8' }).trim())
export const RUSTC = join(SYSROOT, isWindows ? 'bin/rustc.exe' : 'bin/rustc')
const version = execFileSync(RUSTC, ['-vV'], { encoding: 'utf8' })
export const TRIPLE = /host: (.*)/.exec(version)![1]
export const RUST_MINOR = Number(/ 1\.(\d+)/.exec(version)![1])
const systemDirs = isWindows ? [process.env.PATH] : ['/usr/bin', '/bin']
export const PATH = [join(SYSROOT, 'bin'), dirname(process.execPath), ...systemDirs].join(delimiter)

const OF_WINDOWS =
  /^(System(Root|Drive)|windir|ComSpec|PATHEXT|TE?MP|Program(Data|Files.*)|LIB|INCLUDE|VC.*|Windows.*|WINE.*)$/i

/** The variables of a user who has this home. */
export const variablesFor = (home: string) => ({
  HOME: home,
  ...(isWindows && {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => OF_WINDOWS.test(name))),
    USERPROFILE: home,
    LOCALAPPDATA: join(home, '.cache'),
  }),
})
