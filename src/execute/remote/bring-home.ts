/** Converts a worker's run into a local one, if a local run would have given the same result. */
import { readFileSync, writeFileSync } from 'node:fs'
import { once } from '../../base/memo'
import type { Reader } from '../../inputs/reader'
import { join, resolve } from '../../os/path'
import type { Executed } from '../../remote/grpc/engine'
import { parseTrace, simplified } from '../../toolchain/trace-log'
import { traceSettings } from '../../toolchain/tracer'
import { embeddedPaths } from '../inputs/embedded-paths'
import { onlyLocatesIncludes } from '../inputs/portability'
import { parseDepInfo, type DepInfo } from '../rustc/dep-info'
import type { RemoteRun } from '../rustc/prepared'
import { firstDifference, type Difference, type WorkerRun } from './differences'
import { markPaths, MIRROR } from './worker-script'

interface SentRun extends Pick<WorkerRun, 'sent' | 'command' | 'env' | 'writable'> {
  /** The directory into which its outputs have been downloaded. */
  out: string
  mirrored: string[]
}

/** `reports` are the contents of the script's `REPORT_FILES`. */
export function bringHome(
  run: SentRun,
  executed: Executed,
  reports: [Buffer, Buffer, Buffer],
  reader: Reader,
): RemoteRun | Difference {
  const { command, out } = run
  const [top, log, sums] = reports
  const mirror = top.toString()
  const files = [...(executed.outputs[1] ?? [])]
  const [depFile] = files.find(([name]) => name.endsWith('.d')) ?? []
  if (depFile === undefined) return { reason: 'it listed no inputs' }
  const depText = unmirrored(readFileSync(join(out, depFile), 'utf8'), mirror.replaceAll(' ', '\\ '))
  writeFileSync(join(out, depFile), depText)
  const depInfo = parseDepInfo(depText)

  const { tableBytes, coveredBytes } = traceSettings('compiler')
  if (log[tableBytes + coveredBytes - 1] !== 0) return { reason: 'the log of what it did could not be written' }
  const records = log.subarray(tableBytes + coveredBytes)
  const listed = [...sums.toString().matchAll(/^(\w{64}) [ *](.*)$/gm)]
  const digests = new Map(listed.map(([, digest = '', path = '']) => [simplified(path), digest]))
  const localValue = (name: string): string | undefined =>
    command.env && name in command.env ? command.env[name] : reader.env(name)
  const difference = firstDifference(
    { ...run, trace: parseTrace(records), mirror, digests, variables: depInfo.variables },
    reader,
    localValue,
  )
  if (difference) return difference

  const variable = compiledInPath(run, depInfo, reader, localValue)
  if (variable !== undefined) return { reason: `it compiles in the variable ${variable}, which holds a path` }
  const needles = [{ path: `${MIRROR}/`, besidesDebugInfo: false }]
  if (files.some(([name, { size }]) => name !== depFile && embeddedPaths(join(out, name), size, needles).length > 0))
    return { reason: "its output holds a path of the worker's" }

  const [stdout = '', stderr = ''] = [executed.stdout, executed.stderr].map((bytes) =>
    unmirrored(bytes.toString(), mirror),
  )
  return {
    exit: { code: 0, signal: null, stdout, stderr },
    trace: parseTrace(Buffer.from(unmirrored(records.toString('latin1'), top.toString('latin1')), 'latin1')),
  }
}

function unmirrored(text: string, mirror: string): string {
  return text.replaceAll(`${mirror}/`, '/').replaceAll(mirror, '/')
}

/** Finds a variable whose worker-specific value was compiled into the crate. An optimiser may split it, so a search cannot. */
function compiledInPath(
  { command, env, mirrored }: SentRun,
  { files, variables }: DepInfo,
  reader: Reader,
  localValue: (name: string) => string | undefined,
): string | undefined {
  const sources = once(() =>
    files.filter((path) => path.endsWith('.rs')).map((path) => reader.looseText(resolve(command.cwd, path)) ?? ''),
  )
  return variables.find((name) => {
    const value = env[name]
    if (value === undefined) return false
    return (
      value !== localValue(name) ||
      (markPaths(value, mirrored, '\0') !== value && !onlyLocatesIncludes(name, sources()))
    )
  })
}
