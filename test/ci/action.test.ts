// The recipes of docs/ci.md: the Action's steps against a stand-in for GitHub's cache, and the Dockerfile step by step.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { BIN, manifest, prints, PROJECT, returns, sandbox } from '../support/sandbox'
import { compilesIn } from '../support/report'
import { serve } from '../support/server'

const recipe = (language: string) =>
  new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``).exec(readFileSync(join(PROJECT, 'docs/ci.md'), 'utf8'))![1]

/** The first version of the cache's API, which GitHub's client still speaks to other servers than GitHub's own. */
async function cacheService() {
  const entries: { key: string; version: string; chunks: Buffer[] }[] = []
  const { url } = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url!, url)
    const body = Buffer.concat(await request.toArray())
    const entry = entries[Number(/\d+$/.exec(pathname)?.[0])]
    if (pathname.startsWith('/file/')) return response.end(Buffer.concat(entry.chunks))
    if (request.method === 'PATCH') entry.chunks.push(body)
    if (entry) return response.writeHead(204).end()
    if (request.method === 'POST')
      return response.end(JSON.stringify({ cacheId: entries.push({ ...JSON.parse(`${body}`), chunks: [] }) - 1 }))
    const matches = (prefix: string) =>
      entries.findLastIndex(({ key, version }) => key.startsWith(prefix) && version === searchParams.get('version'))
    const found = (searchParams.get('keys') ?? '')
      .split(',')
      .map(matches)
      .find((i) => i >= 0)
    if (found === undefined) return response.writeHead(204).end()
    response.end(JSON.stringify({ cacheKey: entries[found].key, archiveLocation: `${url}/file/${found}` }))
  })
  // The client takes a number of zero for a refusal.
  entries.push({ key: '', version: '', chunks: [] })
  return { url, saved: () => entries.slice(1).map(({ key }) => key.split('-')[1]) }
}

const WORKSPACE = {
  'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["a", "b"]\n',
  ...Object.fromEntries(
    ['a', 'b'].flatMap((name) => [
      [`${name}/Cargo.toml`, manifest(name, '[lib]\ndoctest = false')],
      [`${name}/src/lib.rs`, '#[test] fn passes() {}\n'],
    ]),
  ),
}

test('the Action saves on the default branch, and a pull request runs only what it has touched', async () => {
  expect(existsSync(join(PROJECT, 'action/node_modules')), 'run `npm run pretest`').toBe(true)
  const github = await cacheService()
  const ws = sandbox(WORKSPACE)
  const runner = join(ws.top, 'runner')
  const job = async (event: string, ref: string, files = {}) => {
    const sha = ws.commit('.', files)
    const names = ['PATH', 'ENV', 'STATE', 'STEP_SUMMARY', 'EVENT_PATH']
    ws.write({ [runner]: null, target: null })
    ws.write(Object.fromEntries(names.map((name) => [join(runner, name), ''])))
    ws.write({ [join(runner, 'EVENT_PATH')]: '{"repository":{"default_branch":"main"}}', '.gitignore': 'target\n' })
    const env = {
      ...Object.fromEntries(names.map((name) => [`GITHUB_${name}`, join(runner, name)])),
      ...{
        GITHUB_ACTIONS: 'true',
        GITHUB_WORKSPACE: ws.dir,
        GITHUB_EVENT_NAME: event,
        GITHUB_REF: ref,
        GITHUB_SHA: sha,
      },
      ...{ GITHUB_SERVER_URL: github.url, ACTIONS_CACHE_URL: `${github.url}/`, ACTIONS_RUNTIME_TOKEN: 'token' },
      ...{ RUNNER_TEMP: join(runner, 'temp'), TPKG_CACHE_DIR: sandbox().cache },
    }
    const told = (name: string, prefix = '') =>
      Object.fromEntries(
        [...ws.read(join(runner, name)).matchAll(/^(\w+)<<.*\n(.*)$/gm)].map(([, key, it]) => [prefix + key, it]),
      )
    const [, main, post] = /main: (.*)\n *post: (.*)/.exec(readFileSync(join(PROJECT, 'action.yml'), 'utf8'))!
    await ws.execAsync(process.execPath, [join(PROJECT, main)], { env })
    const PATH = [...ws.read(join(runner, 'PATH')).trim().split('\n').reverse(), ws.env.PATH].join(':')
    const later = { ...env, ...told('ENV'), PATH }
    await ws.execAsync('sh', ['-ec', `tpkg --version; ${/- run: (.*)/.exec(recipe('yaml'))![1]}`], { env: later })
    await ws.execAsync(process.execPath, [join(PROJECT, post)], { env: { ...later, ...told('STATE', 'STATE_') } })
    return ws.read(join(runner, 'STEP_SUMMARY'))
  }

  expect(await job('push', 'refs/heads/main')).toMatch(/no cache to restore[^]*reused 0 of 2 units and 0 of 2 passes/)
  const summary = await job('pull_request', 'refs/pull/1/merge', { 'b/src/lib.rs': '#[test] fn other() {}\n' })
  expect(summary).toMatch(/is from commit \w{10}\.[^]*reused 1 of 2 units and 1 of 2 passes/)
  expect(summary).toContain(
    '| b | lib b | file b/src/lib.rs changed |\n| b | tests of lib b | the code under test changed |',
  )
  expect(github.saved()).toEqual(['results'])
})

test('a second build of the Dockerfile compiles no dependency', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'), 'src/main.rs': '' })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(1) })
  ws.exec('cargo', ['generate-lockfile'])
  ws.write({ '../tools/tpkg': `#!/bin/sh\nexec ${BIN} "$@"\n` })
  const inImage = (path: string) => join(ws.top, 'image', path)
  const build = async (main: string) => {
    ws.write({ 'src/main.rs': main })
    let [cwd, log, mounts] = ['', '', [] as string[]]
    for (const [, step, rest] of recipe('dockerfile')
      .replaceAll('\\\n', '')
      .matchAll(/^([A-Z]+) (.*)/gm)) {
      if (step === 'WORKDIR') cwd = inImage(rest)
      else if (step === 'COPY' && rest === '. .') ws.copy('.', cwd)
      else if (step === 'COPY') ws.copy(...(rest.split(' ').slice(1).map(inImage) as [string, string]))
      else if (step === 'RUN') {
        mounts = [...rest.matchAll(/target=(\S+)/g)].map(([, path]) => path)
        for (const path of mounts) if (ws.exists(`../mounts${path}`)) ws.copy(`../mounts${path}`, inImage(path))
        const command = rest.replace(/--mount=\S+/g, '')
        log += await ws.execAsync('sh', ['-c', `exec 2>&1; ${command}`], {
          cwd,
          env: { TPKG_CACHE_DIR: sandbox().cache },
        })
      } else expect(step).toBe('FROM')
    }
    ws.write({ '../mounts': null })
    for (const path of mounts) if (ws.exists(inImage(path))) ws.copy(inImage(path), `../mounts${path}`)
    const printed = ws.exec(inImage('/usr/local/bin/app'))
    ws.write({ [inImage('')]: null })
    return [printed, compilesIn(log)]
  }
  expect(await build(prints('dep::value()'))).toEqual(['1\n', ['app', 'dep']])
  expect(await build(prints('dep::value() + 1'))).toEqual(['2\n', ['app']])
})
