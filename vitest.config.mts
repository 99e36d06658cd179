import { defineConfig } from 'vitest/config'

const MINUTE = 60_000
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
      project('main', ['test/**/*.test.ts'], (process.env.TPKG_TEST_LONG ? 180 : 3) * MINUTE, [
        'test/remote/**',
        'test/corpus/**',
      ]),
      project('remote', ['test/remote/*.test.ts'], 3 * MINUTE),
      project('corpus', ['test/corpus/*.test.ts'], 30 * MINUTE),
    ],
  },
})
