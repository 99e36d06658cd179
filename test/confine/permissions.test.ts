// The permissions file, the commands around it, and what happens where nothing can be enforced.
import fc from 'fast-check'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { formatPermissions, parsePermissions } from '../../src/execute/confine/file'
import { PERMISSIONS, withDependency } from '../support/confined'
import { BIN, manifest, sandbox, script, writeFiles } from '../support/sandbox'

test('`allow` keeps the file sorted, with its comments and line ends', async () => {
  const text =
    '\uFEFF# Ours.\nversion = 1\n[grants]\n# It downloads.\nzip = ["network"] # Since 2.0.\n"a/b" = [\n"env:B", # Why.\n]\n'
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': '', [PERMISSIONS]: text.replaceAll('\n', '\r\n') })
  const rights = ['env:A', 'read:./src/data', 'write:~/made/']
  const typed = `permissions allow a/b env:A read:data write:${ws.env.HOME}/made/ --json`
  expect(JSON.parse((await ws.tpkg(typed, { cwd: 'src' })).stdout).changed).toEqual(rights)
  expect(ws.read(PERMISSIONS).split('\r\n')).toEqual([
    ...['# Ours.', 'version = 1', '', '[grants]', '"a/b" = [', '  "env:A",', '  "env:B", # Why.'],
    ...[
      '  "read:./src/data",',
      '  "write:~/made/",',
      ']',
      '# It downloads.',
      'zip = [',
      '  "network", # Since 2.0.',
      ']',
      '',
    ],
  ])
  expect(await ws.fails('permissions allow zip files', 2)).toContain('`files` is no right')
  expect(await ws.fails('permissions revoke zip env:A', 2)).toContain('not been granted')
})

test.each([
  ['version = 1\n[grants]\na = [\n  "network",\n  "netwrok",\n]', ':5: `netwrok` is no right'],
  ['version = 1\n[grants]\n\na = "network"', ':4: `a` has no list'],
  ['version = 1\n\n[grant]\na = []', ':3: unknown key `grant`'],
  ['\nversion = 2', ':2: this is format 2'],
  ['[grants]\na = ["network"]', ':1: the version is missing'],
  ['version = 1\n[grants]\na = [network]', 'at line 3'],
])('a mistake is an error with its line: %j', async (text, message) => {
  await expect(parsePermissions(text, PERMISSIONS)).rejects.toThrow(message)
})

test('any grants and comments survive being written twice', async () => {
  const word = fc.stringMatching(/^[\w"'\\#=[\],./é-]{1,8}$/)
  const right = fc.oneof(
    fc.constant('network'),
    word.map((it) => `read:${it} ${it}`),
  )
  const grants = fc.uniqueArray(fc.tuple(word, fc.uniqueArray(right, { minLength: 1 })), { selector: ([name]) => name })
  const property = fc.asyncProperty(grants, async (entries) => {
    const commented = formatPermissions(new Map(entries)).replace(/[[,]$/gm, (end, at) => `${end} # "${at}`)
    const read = await parsePermissions(commented, PERMISSIONS)
    expect(read).toEqual(new Map(entries.map(([name, rights]) => [name, rights.toSorted()])))
    expect(formatPermissions(read, commented)).toBe(commented)
  })
  await fc.assert(property, { seed: 33 })
})

test('`permissions` lists what runs, what it did and what it may do', async () => {
  const ws = withDependency(
    'script',
    'Command::new("true").status().unwrap(); (env::var("MODE").ok(), fs::read(format!("{home}/.ssh/key")).unwrap())',
  )
  const listed = async () => JSON.parse((await ws.tpkg('permissions --json')).stdout)
  const dep = { id: 'dep', version: '1.0.0', runs: ['script'], granted: [] }
  expect(await listed()).toEqual({
    confined: true,
    file: ws.path(PERMISSIONS),
    packages: [{ ...dep, seen: null }],
    otherGrants: {},
  })
  const { error } = JSON.parse((await ws.try('build --json')).stdout)
  expect(error.hint).toContain('`tpkg permissions allow dep read:~/.ssh/key`')
  const read = { kind: 'read', subject: join(ws.home, '.ssh/key'), right: 'read:~/.ssh/key' }
  expect((await listed()).packages[0].seen).toContainEqual({ ...read, refused: true })

  ws.write({ [PERMISSIONS]: null })
  await ws.tpkg('build')
  expect(await listed()).toMatchObject({ confined: false, file: null })
  expect((await ws.tpkg('permissions')).stdout).toBe(
    `dep 1.0.0 (script)\n  ran:       true\n  read:      ${read.subject}\n  asked for: MODE\n`,
  )
})

test('`add` and `update` say when a package that runs code is new to the build', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': '', 'plain/main.rs': '' })
  const news = async (command: string, cwd = '.') => (await ws.tpkg(command, { cwd })).stderr.match(/new code runs.*/g)
  ws.publish('small', '1.0.0', { 'src/lib.rs': '' })
  ws.publish('busy', '1.0.0', { 'src/lib.rs': '', 'build.rs': script('') })
  expect(await news('add small')).toBeNull()
  ws.publish('small', '1.0.1', { 'src/lib.rs': '' }, '[dependencies]\nbusy = "1"')
  const said = ['new code runs at build time: `busy` 1.0.0 has a script']
  expect(await news('update')).toEqual(said)
  expect(await news('update')).toBeNull()
  expect(await news('add crate:busy', 'plain')).toEqual(said)
})

test('no line that builds is handed over to Cargo', async () => {
  const ws = withDependency('script', 'fs::write(format!("{home}/mark"), "").is_ok()')
  for (const line of ['fix --allow-no-vcs', 'build --no-such-flag', 'package', 'run --unit-graph -- --help'])
    expect(await ws.fails(`cargo ${line}`, 101)).toContain('not handed over to Cargo')
  const elsewhere = `cargo fix --allow-no-vcs --manifest-path ${ws.path('Cargo.toml')}`
  expect(await ws.fails(elsewhere, 101, { cwd: ws.home })).toContain('not handed over')
  ws.write({ [PERMISSIONS]: 'oops' })
  expect(await ws.fails('cargo build', 101)).toContain('at line 1')
  expect((await ws.tpkg('cargo tree')).stdout).toContain('dep v1.0.0')
  expect(ws.exists(join(ws.home, 'mark'))).toBe(false)
})

/** Runs a program as on a kernel that has no Landlock. */
const WITHOUT_LANDLOCK = `#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <unistd.h>
int main(int count, char **words) {
  struct sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 444, 0, 1),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, steps});
  execv(words[1], words + 1);
}`

test('where the kernel cannot enforce, nothing is built', async () => {
  const ws = withDependency('script', 'fs::write(format!("{home}/mark"), "").is_ok()')
  writeFiles(ws.top, { 'old.c': WITHOUT_LANDLOCK })
  ws.exec('cc', ['old.c', '-o', 'old'], { cwd: ws.top })
  for (const line of [['build'], ['cargo', 'build']])
    await expect(ws.execAsync(join(ws.top, 'old'), [process.execPath, BIN, ...line])).rejects.toThrow(
      'cannot confine the build, because Landlock is not available',
    )
  expect(ws.exists(join(ws.home, 'mark'))).toBe(false)
})

test("a file that cannot count stops the build: a member's, or a link that leads nowhere", async () => {
  const ws = sandbox({
    'Cargo.toml': '[workspace]\nmembers = ["a"]',
    'a/Cargo.toml': manifest('a'),
    'a/src/lib.rs': '',
    [`a/${PERMISSIONS}`]: '',
  })
  expect(await ws.fails('check')).toContain('is for one package')
  expect(await ws.fails('cargo check', 101)).toContain('is for one package')
  ws.write({ [`a/${PERMISSIONS}`]: null })
  ws.exec('ln', ['-s', 'nowhere', PERMISSIONS])
  expect(await ws.fails('check')).toContain('leads nowhere')
})

test('`allow` takes any spelling of a package, and no pattern', async () => {
  const ws = sandbox({ 'main.rs': '' })
  expect(await ws.json('permissions allow crate:dep@1.0 network')).toMatchObject({ name: 'dep' })
  expect(await ws.fails('permissions allow dep read:~/sdk/*', 2)).toContain('would not be expanded')
})
