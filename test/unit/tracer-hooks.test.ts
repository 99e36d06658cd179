// Runs programs under a tracer that is built with sanitizers. A finding ends the process, and so fails the test.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { relative } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { readTrace, type Trace } from '../../src/toolchain/trace-log'
import { traceSettings } from '../../src/toolchain/tracer'
import { PROJECT, sandbox, SYSROOT, type Env, type Files, type Sandbox } from '../support/sandbox'

const PROGRAM = `${PROJECT}/test/fixtures/tracer/hooks.c`
/** Built into the tracer, since a variable would not reach a child whose variables are cleared. */
const OPTIONS = `__attribute__((visibility("default")))
const char *__asan_default_options(void) { return "verify_asan_link_order=0:detect_leaks=0"; }`
const words = (text: string) => text.split(' ')
const each = <T>(names: string, value: T, prefix = '') =>
  Object.fromEntries(words(names).map((name) => [prefix + name, value]))

describe.runIf(process.platform === 'linux')('the tracer, under sanitizers', () => {
  let tools: Sandbox
  let removeTools: () => void
  /** Values for LD_PRELOAD. The address sanitizer crashes in rustc, and manages threads and signals by direct calls. */
  const preload = { script: '', compiler: '' }

  beforeAll(() => {
    tools = sandbox({ 'options.c': OPTIONS, 'empty.c': '', 'bin/.keep': '' }, 'ws', (remove) => (removeTools = remove))
    const build = (sanitizers: string) => {
      const flags = words('-g -fno-sanitize-recover=all -shared -fPIC -fvisibility=hidden -U_FORTIFY_SOURCE -Wl,-z,now')
      const file = tools.path(`${sanitizers}.so`)
      tools.exec('gcc', [
        `${PROJECT}/runtime/tracer/tracer.c`,
        'options.c',
        `-fsanitize=${sanitizers}`,
        ...flags,
        '-o',
        file,
        '-ldl',
      ])
      return file
    }
    // The tracer comes first so that its hooks win. The runtime comes before the C library so that it checks `strcpy`.
    preload.script = `${build('address,undefined')} ${tools.exec('gcc', ['-print-file-name=libasan.so']).trim()}`
    preload.compiler = build('undefined')
    tools.exec('gcc', ['-w', '-U_FORTIFY_SOURCE', PROGRAM, '-o', 'bin/hooks', '-ldl'])
    tools.exec('gcc', ['-shared', 'empty.c', '-o', 'empty.so'])
  })
  afterAll(() => removeTools())

  function traced(
    ws: Sandbox,
    first: 'script' | 'compiler',
    [program, ...args]: string[],
    more: Env,
    covered = '',
    library = preload[first],
  ) {
    const { tableBytes, coveredBytes, prefix } = traceSettings(first)
    const log = ws.path("../it's a log")
    const header = Buffer.alloc(tableBytes + coveredBytes)
    header.write(covered, tableBytes)
    writeFileSync(log, header)
    ws.exec(program, args, { env: { ...more, LD_PRELOAD: library, TPKG_TRACE_LOG: prefix + log } })
    const records = readFileSync(log).subarray(header.length).toString().split('\0')
    return { ...readTrace(log, header.length), records }
  }

  /** What happened to each path in the sandbox's directory, as words. */
  function eventsIn(ws: Sandbox, { paths }: Trace) {
    const inside = [...paths].filter(([path]) => path.startsWith(`${ws.dir}/`))
    const named = (path: string) => relative(ws.dir, path).replace(/^(mk\w+)-\w{6}/, '$1')
    return Object.fromEntries(inside.map(([path, { events }]) => [named(path), [...events.keys()].join(' ')]))
  }

  /** Runs one group of the C program's calls. */
  function run(group: string, files: Files, links: Record<string, string> = {}) {
    const ws = sandbox(files)
    for (const [name, target] of Object.entries(links)) symlinkSync(target, ws.path(name))
    const env = { SET: 'a=b', PATH: 'nowhere:bin' }
    const trace = traced(
      ws,
      'script',
      [tools.path('bin/hooks'), group],
      env,
      '',
      /direct|signals|threads/.test(group) ? preload.compiler : preload.script,
    )
    return { ws, trace, events: eventsIn(ws, trace) }
  }

  test('the C program calls every hook, by one of its names', () => {
    const source = readFileSync(PROGRAM, 'utf8')
    const symbols = [
      ...tools.exec('nm', ['-D', '--defined-only', preload.compiler]).matchAll(/^(\w+) T (?!__asan)(\w+)/gm),
    ]
    const called = symbols.filter(([, , name]) => new RegExp(`\\b${name}("\\))?\\(`).test(source)).map((it) => it[1])
    expect(symbols.length).toBeGreaterThan(100)
    expect(symbols.filter(([, address]) => !called.includes(address)).map((it) => it[2])).toEqual([])
  })

  test('reads of files, directories, links and variables', () => {
    const ofFiles = {
      ...each('open openat fopen freopen sys-openat', 'content', 'in/'),
      ...each('stat fstatat statx xstat fxstatat sys-fstatat sys-statx', 'size', 'in/'),
      ...each('access faccessat eaccess statfs statvfs', 'fileType', 'in/'),
      ...each('realpath canonicalize', 'realpath', 'in/'),
    }
    const ofDirs = {
      ...each('in chdir', 'fileType'),
      ...each('opendir scandir', 'listing'),
      ...each('fdopendir getdents sys-getdents', 'fileType listing'),
    }
    const links = 'lstat lxstat readlink readlinkat'
    const names = [...Object.keys(ofFiles), ...Object.keys(ofDirs).map((dir) => `${dir}/file`)]
    const { trace, events } = run('reads', each(names.join(' '), 'text'), each(links, 'in'))

    expect(events).toEqual({
      ...ofFiles,
      ...ofDirs,
      ...each(links, 'link'),
      missing: 'absent',
    })
    expect(trace.variables.filter(({ name }) => name.endsWith('SET'))).toEqual([
      { name: 'SET', value: 'a=b', actor: 'ownCode', program: 'hooks' },
      { name: 'UNSET', value: undefined, actor: 'ownCode', program: 'hooks' },
    ])
    expect(trace.variables.map(({ name }) => name)).toEqual(expect.arrayContaining(['LANG', 'TZ']))
    expect(trace.gap).toBeUndefined()
  })

  test('changes', () => {
    const { ws, trace, events } = run(
      'changes',
      each('edited chmod fchmodat truncate taken linked moved unlink unlinkat', 'text'),
    )
    expect(events).toEqual({
      ...each('creat fopen chmod fchmodat truncate mkfifoat mkfifo symlink symlinkat link linkat', 'written'),
      ...each('mkstemp mkstemps.c mkostemp mkostemps.c', 'written'),
      ...each('mkdir mkdirat', 'directoryMade deleted'),
      ...each('rename renameat renameat2', 'movedIn deleted'),
      ...each('moved unlink unlinkat', 'deleted'),
      'sys-renameat2': 'movedIn',
      mkdtemp: 'directoryMade',
      edited: 'content written',
      appended: 'appended',
      linked: 'content',
      taken: 'fileType',
    })
    expect([trace.gap, ws.read('truncate'), ws.read('sys-renameat2')]).toEqual([undefined, 't', 'text'])
  })

  test('long, odd and invalid paths', () => {
    const { trace, events } = run('odd-paths', { file: '', 'dir/file': '' }, { unaligned: 'file' })
    expect(events).toEqual({
      file: 'content',
      'file/below': 'absent',
      "a b\n'é": 'absent',
      ['x'.repeat(3 * 4096)]: 'fileType',
      unaligned: 'link',
    })
    expect(trace.variables.map(({ name }) => name.length)).toContain(3 * 4096)
    expect(trace.gap).toBeUndefined()
  })

  test('every way to start a program is followed', () => {
    const { ws, trace, events } = run(
      'programs',
      { script: '#!/bin/sh\n: >by-script\n', 'dir/broken': '#!/nowhere/sh\n' },
      { bin: tools.path('bin') },
    )
    const touched = 'execv execve execvp execvpe execl execle execlp spawn spawnp system popen by-script'
    expect(events).toMatchObject({
      ...each(`${touched} addopen`, 'written'),
      ...each('missing nowhere/hooks nowhere/missing bin/missing dir/missing dir/gone', 'absent'),
      'dir/broken': 'fileType content',
      script: 'content',
    })
    for (const name of words(touched)) expect([...trace.paths.get(ws.path(name))!.actors], name).toEqual(['child'])
    expect([...trace.paths.get('/nowhere/sh')!.events.keys()]).toEqual(['absent'])
    expect(trace.programs).toContain(tools.path('bin/hooks'))
    expect(trace.gap).toBeUndefined()
  })

  test('what cannot be followed is reported', () => {
    const foreign = Buffer.from('\x7fELF'.padEnd(64, '\0'))
    const { trace } = run('unfollowed', { 'dir/file': '', foreign }, { bin: tools.path('bin') })
    const reasons = trace.records.filter((it) => it.startsWith('U')).map((it) => it.slice(2))
    expect(reasons).toEqual(
      expect.arrayContaining([
        ...words('glob wordexp ftw nftw fts_open scandirat getaddrinfo gethostbyname fexecve ptrace').map(
          (it) => `called ${it}`,
        ),
        'opened a socket',
        'used a path from an unknown directory: .',
        'made a system call that cannot be followed',
        'preloaded another library into bin/hooks',
        'started a static or foreign program: foreign',
      ]),
    )
    expect(trace.gap).toBe('it called glob')
  })

  describe.runIf(process.arch === 'x64')('calls that go round the C library', () => {
    test('are recorded in every thread and process, and so is what the loader looks for', () => {
      const { trace, events } = run('direct', each('read openat2 stat dir/file', ''), {
        'loaded.so': tools.path('empty.so'),
      })
      expect(events).toEqual({
        ...each('read openat2 loaded.so', 'content'),
        ...each('missing in-thread in-child', 'absent'),
        stat: 'size',
        dir: 'fileType listing',
        draft: 'written deleted',
        final: 'movedIn',
        symlink: 'written',
        made: 'directoryMade',
      })
      expect([[...trace.soughtLibraries], trace.gap]).toEqual([['libnowhere.so'], undefined])
    })

    test('work whatever the program does with its signals', () => {
      const { trace, events } = run('signals', {})
      expect([events, trace.gap]).toEqual([each('blocked in-handler in-context handled ignored', 'absent'), undefined])
    })

    test('leave a gap where they can no longer be diverted', () => {
      const { trace, events } = run('own-threads', {})
      expect([...new Set(trace.records.filter((it) => it.startsWith('U')).map((it) => it.slice(2, 26)))]).toEqual([
        'ran code that may go rou',
        'manages signals or threa',
      ])
      expect(events).toEqual({})
    })
  })

  test('rustc and its linker', () => {
    const ws = sandbox({ 'main.rs': 'fn main() { print!(include_str!("text")); }', text: 'hello' })
    const trace = traced(ws, 'compiler', [`${SYSROOT}/bin/rustc`, 'main.rs'], {}, `${SYSROOT}/lib/rustlib/\0`)
    expect([trace.gap, ws.exec('./main')]).toEqual([undefined, 'hello'])
    expect(eventsIn(ws, trace)).toMatchObject({
      ...each('main.rs text', expect.stringContaining('content')),
      main: expect.stringMatching(/written|movedIn/),
    })
    expect([...trace.paths.get(ws.path('text'))!.actors]).toEqual(['toolchain'])
    expect([...trace.programs]).toContainEqual(expect.stringMatching(/\b(ld|lld)\b[^/]*$/))
    expect([...trace.paths.keys()].filter((path) => path.endsWith('.rlib'))).toEqual([])
  })
})
