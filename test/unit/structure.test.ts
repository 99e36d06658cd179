import { readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { dependenciesFirst } from '../../src/base/order'
import { dirname, join, ownForm } from '../../src/os/path'
import { PROJECT } from '../support/sandbox'

const SOURCES = readdirSync(`${PROJECT}/src`, { recursive: true, encoding: 'utf8' })
  .map(ownForm)
  .filter((name) => name.endsWith('.ts'))
const importsOf = (name: string) =>
  [
    ...readFileSync(`${PROJECT}/src/${name}`, 'utf8').matchAll(
      /(?:^(?:import|export) [^']*from |(?:import|require)\()'([^']+)'/gm,
    ),
  ].map((it) => it[1])
const fileOf = (module: string) => (SOURCES.includes(`${module}.ts`) ? `${module}.ts` : `${module}/index.ts`)
const localImportsOf = (name: string) =>
  importsOf(name).flatMap((it) => (it.startsWith('.') ? fileOf(join(dirname(name), it)) : []))

test('no file imports itself, however indirectly, and not even for a type', () => {
  const order = dependenciesFirst(SOURCES, localImportsOf)
  expect(order.filter((name, i) => localImportsOf(name).some((it) => order.indexOf(it) >= i))).toEqual([])
})

test('every dependency is used', () => {
  const { dependencies, oclif } = JSON.parse(readFileSync(`${PROJECT}/package.json`, 'utf8'))
  const imported = SOURCES.flatMap(importsOf).filter((it) => !/^(\.|node:)/.test(it))
  const used = [...imported.map((it) => /^(@[^/]+\/)?[^/]+/.exec(it)![0]), ...oclif.plugins]
  expect([...new Set(used)].sort()).toEqual(Object.keys(dependencies).sort())
})
