import { defineConfig } from 'vitest/config'

const MINUTE = 60_000
/** The seeded random tests, and others that would take `npm test` over ten minutes. `.ci/run` runs them too. */
const SLOW = [
  'test/cache/{kills,model,remote,verify,working-day}.test.ts',
  'test/cargo/random-units.test.ts',
  'test/edits/model.test.ts',
  'test/packaging/*.test.ts',
]
/** These rest on observation, confinement, `/proc` or GNU's tools. */
const LINUX_ONLY = [
  'test/{confine,edits,remote,corpus,packaging}/**',
  'test/cache/{allocator,exemptions,faults,hidden-inputs,kills,never-stale,never-twice,observation,other-machines}.test.ts',
  'test/cache/{own-answers,quick-scripts,remote,waits,whole-traces,working-day}.test.ts',
  'test/cargo/{processes,source-paths}.test.ts',
  'test/ci/{action,passes}.test.ts',
  'test/plain/doctor.test.ts',
  'test/unit/{macos,sparse,tracer-*}.test.ts',
]
/** These drive tpkg through a shell, a terminal or signals. */
const UNIX_ONLY = ['test/plain/cli.test.ts', 'test/unit/process.test.ts']
const notHere = { linux: [], win32: [...LINUX_ONLY, ...UNIX_ONLY] }[process.platform as string] ?? LINUX_ONLY

const project = (name: string, include: string[], testTimeout: number, exclude: string[] = []) => ({
  test: {
    name,
    include,
    exclude: [...exclude, ...notHere],
    testTimeout,
    hookTimeout: testTimeout,
    globalSetup: 'test/support/warm-cache.ts',
    setupFiles: 'test/support/setup.ts',
  },
})

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      project('main', ['test/**/*.test.ts'], 3 * MINUTE, [...SLOW, 'test/remote/**', 'test/corpus/**']),
      project('slow', SLOW, (process.env.TPKG_TEST_LONG ? 180 : 3) * MINUTE),
      project('remote', ['test/remote/*.test.ts'], 3 * MINUTE),
      project('corpus', ['test/corpus/*.test.ts'], 30 * MINUTE),
    ],
  },
})
