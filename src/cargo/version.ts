/** Asks Cargo for its version, on which some of its rules depend. */
import type { Context } from '../inputs/context'
import { runProbe } from '../process/probe'
import { findTool, isNightly, releaseOf, type Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'

export interface CargoVersion {
  /** 95 for Cargo 1.95.0. */
  minor: number
  /** Whether it is a build that takes unstable settings. */
  nightly: boolean
}

/** Without a Cargo that reports a version, this assumes the one that was released with the compiler. */
export async function findCargoVersion(session: Session, toolchain: Toolchain): Promise<CargoVersion> {
  const program = findTool(session, toolchain, 'cargo', 'CARGO')
  const answer = program && (await askVersion(session, toolchain, program))
  const line = { ...toolchain, version: answer && /^cargo 1\.\d+\.\d+/.test(answer) ? answer : toolchain.version }
  return { minor: Number(releaseOf(line).split('.')[1]), nightly: isNightly(line) }
}

function askVersion(session: Session, toolchain: Toolchain, program: string): Promise<string> {
  const declared = { probe: 'cargo version', cargo: [program, session.reader.size(program), toolchain.identity] }
  return memoise(session, declared, async (recorder) => {
    const { code, stdout } = await runProbe(session, { program, args: ['-V'], cwd: session.cwd, env: toolchain.env })
    recorder.unstable = code !== 0
    return stdout
  })
}

/** Whether Cargo reads `[unstable]` and `cargo-features`. */
export function takesUnstable({ reader }: Context, { nightly }: CargoVersion): boolean {
  return nightly || reader.env('RUSTC_BOOTSTRAP') === '1'
}
