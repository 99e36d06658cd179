/** Finds the programs that a build would use here, and runs each of them. Nothing comes from the cache. */
import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { outputLines, toTpkgError, TpkgError } from '../base/errors'
import { CargoConfig } from '../cargo/config'
import { isShim } from '../files/paths'
import { statOf } from '../files/status'
import { remove } from '../files/write'
import type { Context } from '../inputs/context'
import { which } from '../inputs/lookup'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { join } from '../os/path'
import { describeExit, runProcess } from '../process/run'
import { askToolchain, findTool, requireSupported, type Toolchain } from '../toolchain/rustc'
import { ok, problem, problemOf, skipped, warning, type CheckResult } from './finding'

const GET_RUST = 'install Rust with rustup, run `rustup default stable`, and put `~/.cargo/bin` on PATH'

const GET_TOOLCHAIN = 'run `rustup toolchain install` here, which gets the toolchain that has been chosen'

/** Returns the toolchain too, even one that is too old, for the other checks to use. */
export async function checkRustc(context: Context): Promise<{ result: CheckResult; toolchain?: Toolchain }> {
  let toolchain: Toolchain | undefined
  let remedy = "correct Cargo's configuration"
  try {
    const configured = (await CargoConfig.load(context)).program('build', 'rustc')
    const setting = context.reader.env('RUSTC') ? 'RUSTC' : configured && "`build.rustc` in Cargo's configuration"
    remedy = setting ? `make ${setting} name a compiler that works, or take it away` : GET_RUST
    toolchain = await askToolchain(context, configured)
    if (!setting) remedy = 'run `rustup update stable`, and choose it with `rustup default stable` or `tpkg +stable`'
    requireSupported(toolchain)
    return { result: ok(`${toolchain.version} for ${toolchain.host}`, toolchain.rustc), toolchain }
  } catch (error) {
    if (/toolchain.* is not installed/.test(toTpkgError(error).details.join())) remedy = GET_TOOLCHAIN
    return { result: problemOf(error, remedy, toolchain?.rustc), toolchain }
  }
}

export async function checkCargo(context: Context, toolchain: Toolchain | undefined): Promise<CheckResult> {
  const { reader } = context
  const isOurs = (path: string): boolean => isShim(reader.realpath(path))
  const program = toolchain ? findTool(context, toolchain, 'cargo', 'CARGO') : which(context, 'cargo', isOurs)
  const remedy = reader.env('CARGO') ? 'make CARGO name a Cargo that works, or unset it' : GET_RUST
  if (!program) return warning('there is no Cargo, which Cargo packages and `crate:` imports need', remedy)
  try {
    return ok(await ask(context, program, ['-V'], toolchain?.env), program)
  } catch (error) {
    return problemOf(error, remedy, program)
  }
}

export async function checkCc(context: Context): Promise<CheckResult> {
  const program = which(context, 'cc')
  if (!program && os.sdk === 'msvc') return skipped('not needed, since rustc finds the linker of Visual Studio')
  if (!program) return problem('there is no `cc`, with which rustc links programs', os.getCompiler)
  if (!statOf(tmpdir())?.isDirectory())
    return problem(
      `there is no \`${tmpdir()}\`, where \`cc\` writes temporary files`,
      'create it, or unset TMPDIR',
      program,
    )
  let dir: string | undefined
  try {
    const version = await ask(context, program, ['--version'])
    dir = mkdtempSync(join(tmpdir(), 'tpkg-doctor-'))
    writeFileSync(join(dir, 'main.c'), 'int main(void) { return 0; }\n')
    await ask({ ...context, cwd: dir }, program, ['main.c'])
    return ok(version, program)
  } catch (error) {
    return problemOf(error, os.getCompiler, program)
  } finally {
    if (dir) remove(dir)
  }
}

export async function checkGit(context: Context): Promise<CheckResult> {
  const remedy = 'install git, as with `apt install git`'
  const program = which(context, 'git')
  if (!program) return warning('there is no git, which packages from repositories need', remedy)
  try {
    return ok(await ask(context, program, ['--version']), program)
  } catch (error) {
    return problemOf(error, remedy, program)
  }
}

/** The first line that a program prints. */
async function ask(context: Context, program: string, args: string[], env?: Env): Promise<string> {
  const exit = await runProcess(context, { program, args, cwd: context.cwd, env })
  if (exit.code === 0) return exit.stdout.split('\n')[0] ?? ''
  throw new TpkgError('tool-not-found', `\`${[program, ...args].join(' ')}\` failed with ${describeExit(exit)}`, {
    details: outputLines(exit.stderr),
  })
}
