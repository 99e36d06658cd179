import { outputLines, TpkgError, withFacts } from '../base/errors'
import { sha256 } from '../files/hash'
import { os } from '../os'
import { basename, ownForm } from '../os/path'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'
import type { CfgSet } from './cfg'
import type { Toolchain } from './rustc'

/** What code is compiled for, and the flags that everything compiled for it gets. */
export interface Platform {
  triple: string
  /** What to pass as `--target`, if anything. */
  target: string | undefined
  cfgs: CfgSet
  /** Where its standard library is. */
  libDir: string
  rustflags: string[]
  /** Flags for the units that link, which the others are spared. */
  linkFlags: string[]
  linker: string | undefined
  /** A command through which its programs are run. */
  runner: string[]
}

export function tripleOf(target: string): string {
  return target.endsWith('.json') ? basename(target, '.json') : target
}

/** A target's cfgs and library directory under these flags, as rustc prints them. */
export async function describeTarget(
  session: Session,
  toolchain: Toolchain,
  target: string | undefined,
  rustflags: string[],
): Promise<{ cfgs: CfgSet; libDir: string }> {
  const args = ['--print', 'target-libdir', '--print', 'cfg', ...(target ? ['--target', target] : []), ...rustflags]
  const declared = {
    probe: 'target',
    compiler: [toolchain.identity, toolchain.sysroot, session.reader.env('RUSTC_BOOTSTRAP') ?? ''],
    args,
    cpu: nativeCpu(session, rustflags) ?? '',
    specification: target?.endsWith('.json') ? session.reader.digest(target) : '',
  }
  const [libDir = '', ...cfgs] = await memoise(session, declared, async () => {
    const exit = await runProbe(session, { program: toolchain.rustc, args, cwd: session.cwd, env: toolchain.env })
    if (exit.code === 0) return outputLines(exit.stdout, Infinity)
    const unknown = /specification for target/.test(exit.stderr)
    const message = unknown
      ? `rustc knows no target \`${target}\``
      : `rustc refuses the flags \`${rustflags.join(' ')}\``
    const details = outputLines(exit.stderr)
    throw withFacts(new TpkgError(unknown ? 'target-not-installed' : 'compile-failed', message, { details }), {
      isFromProbe: true,
    })
  })
  return { cfgs: new Set(cfgs), libDir: ownForm(libDir) }
}

export function requireStandardLibrary({ reader }: Session, { triple, target, libDir }: Platform): void {
  if (target?.endsWith('.json') || reader.isDir(libDir)) return
  throw new TpkgError('target-not-installed', `the standard library for \`${triple}\` is not installed`, {
    details: [`searched: ${libDir}`],
    hint: `run \`rustup target add ${triple}\``,
  })
}

/** A digest of this processor, if any of the flags asks for `native`. */
export function nativeCpu({ reader }: Session, flags: string[]): string | undefined {
  if (!flags.some((flag) => /(cpu|arch|tune)=native\b/.test(flag))) return undefined
  reader.unrepeatable()
  return sha256(os.describeProcessor())
}

/** Whether a linked file may be changed. Apple's are signed, and MSVC's debug info has checksums. */
export function canPatchPrograms(platform: Platform): boolean {
  return !isApple(platform) && !platform.triple.endsWith('-msvc')
}

/** How the names of its programs end. */
export function programSuffix({ cfgs }: Platform): string {
  return cfgs.has('windows') ? '.exe' : ''
}

export function isApple({ triple }: Pick<Platform, 'triple'>): boolean {
  return triple.includes('-apple-')
}

/** Whether its programs and shared libraries are ELF files, linked in the GNU manner. */
export function isElf({ triple }: Platform): boolean {
  return /-(linux|\w*bsd|dragonfly)/.test(triple)
}
