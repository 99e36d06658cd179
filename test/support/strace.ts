// Runs a program under both the tracer and strace, to find what the tracer misses.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { ancestors } from '../../src/files/paths'
import { targetOf } from '../../src/files/status'
import { readTrace } from '../../src/toolchain/trace-log'
import { traceSettings } from '../../src/toolchain/tracer'
import { PROJECT } from './programs'

/** What the loader and the C library open for themselves, as "What is unseen" in docs/workcache.md says. */
const OF_THE_C_LIBRARY =
  /^\/(etc\/(ld\.so\.\w+|localtime|nsswitch\.conf|passwd|group)|usr\/(lib|share)\/locale\/.*|.*\/gconv\/.*|sys\/fs\/selinux|selinux|sys\/devices\/system\/cpu\/(online|possible)|proc\/self\/(exe|maps|fd\/\d+))$/

/** The paths of a line of `strace -y`, which gives a descriptor's directory in angle brackets. */
function pathsIn(call: string, text: string, cwd: string) {
  const named = [...text.matchAll(/(?:<([^>]*)>, )?"([^"]*)"/g)].map(
    ([, dir = cwd, name]) => name && resolve(dir, name),
  )
  const taken = /^(rename|link)/.test(call)
    ? named.slice(0, 2)
    : /^symlink/.test(call)
      ? named.slice(1)
      : named.slice(0, 1)
  return call === 'getcwd' ? [] : taken.filter(Boolean)
}

export function compareWithStrace(program: string, cwd: string, env: Record<string, string | undefined>) {
  const dir = mkdtempSync(join(tmpdir(), 'tpkg-strace-'))
  const [library, log, calls] = ['tracer.so', 'log', 'calls'].map((name) => join(dir, name))
  try {
    const flags = ['-shared', '-fPIC', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now', '-ldl']
    execFileSync('cc', [`${PROJECT}/runtime/tracer/tracer.c`, '-o', library, ...flags])
    const { tableBytes, coveredBytes, prefix } = traceSettings('script')
    writeFileSync(log, Buffer.alloc(tableBytes + coveredBytes))
    const traced = ['-E', `LD_PRELOAD=${library}`, '-E', `TPKG_TRACE_LOG=${prefix}${log}`, program]
    execFileSync('strace', ['-f', '-y', '-s4096', '-e', 'trace=%file', '-o', calls, ...traced], {
      cwd,
      env,
      stdio: 'pipe',
    })
    const trace = readTrace(log, tableBytes + coveredBytes)

    const seen = new Set<string>()
    /** The processes in which the loader is still at work. The tracer's first act is to open its log. */
    const loading = new Set<string>()
    for (const [, pid, call, text] of readFileSync(calls, 'utf8').matchAll(/^(\d+) +(\w+)\((.*)/gm)) {
      const paths = pathsIn(call, text, cwd)
      if (paths[0] === log) loading.delete(pid)
      if (!loading.has(pid) || (call === 'openat' && /= \d+</.test(text))) for (const path of paths) seen.add(path)
      if (call === 'execve' && !/= -1/.test(text)) loading.add(pid)
    }
    // `realpath` reads each link on the way, and the loader probes the directories of a missing library. One record has each.
    const resolved = [...trace.paths].filter(([, { events }]) => events.has('realpath') || events.has('absent'))
    const steps = new Set(
      resolved.flatMap(([path, { spellings }]) => [...ancestors(path), ...[...spellings].flatMap((it) => stepsOf(it))]),
    )
    const isKnown = (path: string) =>
      trace.paths.has(path) ||
      trace.programs.has(path) ||
      steps.has(path) ||
      path.startsWith(dir) ||
      OF_THE_C_LIBRARY.test(path)
    return { gap: trace.gap, seen: seen.size, missed: [...seen].filter((path) => !isKnown(path)) }
  } finally {
    rmSync(dir, { recursive: true })
  }
}

/** Every path that is looked at on the way to one. */
function stepsOf(path: string, depth = 0): string[] {
  const steps: string[] = []
  let at = '/'
  for (const part of path.split('/')) {
    steps.push((at = resolve(at, part)))
    const target = depth < 8 && targetOf(at)
    if (target) at = steps[steps.push(...stepsOf(resolve(at, '..', target), depth + 1)) - 1]
  }
  return steps
}
