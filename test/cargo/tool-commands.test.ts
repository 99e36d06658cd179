// The command lines and library paths of the tools and programs that a build starts.
import { expect, test } from 'vitest'
import { libraryPathEnvironment } from '../../src/execute/rustc/arguments'
import { manifest, sandbox } from '../support/sandbox'
import { IS_WINDOWS, pathList } from '../support/systems'

test('a crate with more features than fit in one argument is documented, and its doc tests run', async () => {
  const features = Array.from({ length: 2000 }, (_, i) => `${'long_'.repeat(14)}${i} = []\n`).join('')
  const ws = sandbox({
    'Cargo.toml': manifest('app', `[features]\n${features}`),
    'src/lib.rs': '/// ```\n/// app::f();\n/// ```\npub fn f() {}\n',
  })
  expect((await ws.tpkg('doc')).stderr).toContain('Documenting app')
  expect((await ws.tpkg('test --doc')).stdout).toContain('1 passed')
})

test("a compiler's `lib` is on the library path only if the compiler is rustup's", () => {
  const session: any = { reader: { env: () => '/own' } }
  const pathWith = (env: object) =>
    Object.values(libraryPathEnvironment({ session, toolchain: { sysroot: '/prefix', env } as any }, ['/deps']))
  expect(pathWith({})).toEqual([pathList('/deps', '/own')])
  expect(pathWith({ RUSTUP_TOOLCHAIN: 'stable' })).toEqual([
    pathList('/deps', IS_WINDOWS ? '/prefix/bin' : '/prefix/lib', '/own'),
  ])
})
