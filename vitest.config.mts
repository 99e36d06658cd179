import { defineConfig } from 'vitest/config'

const MINUTE = 60_000
/** The seeded random tests, and others that would take `npm test` over ten minutes. `.ci/run` runs them too. */
const SLOW = [
  'test/cache/{kills,model,remote,verify,working-day}.test.ts',
  'test/cargo/random-units.test.ts',
  'test/edits/model.test.ts',
  'test/packaging/*.test.ts',
]
const project = (name: string, include: string[], testTimeout: number, exclude: string[] = []) => ({
  test: {
    name,
    include,
    exclude,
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
