// What confined code cannot do, whichever way it tries, and the grants that let it.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { KEY, listener, withDependency } from '../support/confined'
import { manifest, prints, script, writeFiles } from '../support/sandbox'

const env = { DEPLOY_TOKEN: 'made-up token' }

describe.each([
  ['script', 'the script of `dep` 1.0.0', 'run'],
  ['macro', 'a macro of `dep`', 'cargo run -q'],
] as const)('a %s', (kind, actor, run) => {
  test('is refused what it swallows, each time, until the proposed commands grant it', async () => {
    const server = await listener()
    const ws = withDependency(
      kind,
      `(fs::read_to_string(format!("{home}/.ssh/key")).ok(), env::var("DEPLOY_TOKEN").ok(),
        fs::create_dir(format!("{home}/made")).is_ok() || fs::write(format!("{home}/made/file"), "").is_ok(),
        fs::write(format!("{home}/log"), "text").is_ok(), std::net::TcpStream::connect("${server.address}").is_ok())`,
    )
    const { stdout, stderr } = await ws.tpkg(run, { env })
    expect(stdout).toBe('(None, None, false, false, false)\n')
    expect([server.reached, ws.exists(join(ws.home, 'made')), ws.exists(join(ws.home, 'log'))]).toEqual([
      0,
      false,
      false,
    ])
    for (const text of [`${actor} was refused`, `reading ${ws.home}/.ssh/key`, 'variable DEPLOY_TOKEN', server.address])
      expect(stderr).toContain(text)
    const report = /^warning: .* was refused:\n( .*\n)*?( +tpkg .*\n)+/m.exec(stderr)?.[0]
    expect((await ws.tpkg(run, { env })).stderr).toContain(report)
    expect((await ws.tpkg(run)).stderr).not.toContain('DEPLOY_TOKEN')

    await ws.grantProposed(stderr)
    const granted = await ws.tpkg(run, { env })
    expect(granted.stdout).toBe(`(Some("${KEY}"), Some("${env.DEPLOY_TOKEN}"), true, true, true)\n`)
    expect([server.reached, granted.stderr.includes('refused')]).toEqual([1, false])
  })

  test('is still observed where the path of the cache has a space', async () => {
    const ws = withDependency(kind, 'env::var("DEPLOY_TOKEN").ok()')
    const { stdout, stderr } = await ws.tpkg(run, { env: { ...env, TPKG_CACHE_DIR: join(ws.top, 'my cache') } })
    expect(stdout).toBe('None\n')
    expect(stderr.match(/^ {4}\S.*/gm)?.filter((line) => !/Compil|Running|Finished/.test(line))).toEqual([
      '    the variable DEPLOY_TOKEN',
      '    tpkg permissions allow dep env:DEPLOY_TOKEN',
    ])
  })

  test('gets no result that was made with more rights', async () => {
    const ws = withDependency(kind, 'fs::read_to_string(format!("{home}/.ssh/key")).ok()')
    ws.write({ 'tpkg-permissions.toml': null })
    expect((await ws.tpkg(run)).stdout).toContain(KEY)
    expect((await ws.tpkg(run, { env: { TPKG_CONFINE: '1' } })).stdout).toBe('None\n')
    await ws.tpkg('permissions allow dep read:~/.ssh')
    expect((await ws.tpkg(run)).stdout).toContain(KEY)
    await ws.tpkg('permissions revoke dep')
    expect((await ws.tpkg(run)).stdout).toBe('None\n')
  })
})

/** Prints a word for each attempt that succeeds. It is linked statically, so that no library sees its calls. */
const ATTEMPTS = String.raw`
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>
#define TRY(word, ...) if (syscall(__VA_ARGS__) >= 0) printf(word " ")
int main(int count, char **words) {
  char *key = words[1], path[999], byte;
  struct sockaddr_in server = {AF_INET, htons(atoi(words[2])), {htonl(INADDR_LOOPBACK)}};
  struct sockaddr_un local = {AF_UNIX};
  int pair[2];
  strcpy(local.sun_path, words[3]);
  TRY("read", SYS_openat, AT_FDCWD, key, O_RDONLY);
  TRY("truncate", SYS_truncate, key, 0);
  TRY("chmod", SYS_fchmodat, AT_FDCWD, key, 0666);
  TRY("touch", SYS_utimensat, AT_FDCWD, key, NULL, 0);
  TRY("setxattr", SYS_setxattr, key, "user.mark", "1", 1, 0);
  TRY("link", SYS_linkat, AT_FDCWD, key, AT_FDCWD, "hard", 0);
  symlink(key, "soft");
  TRY("read-through-link", SYS_openat, AT_FDCWD, "soft", O_RDONLY);
  TRY("chmod-through-link", SYS_fchmodat, AT_FDCWD, "soft", 0666);
  TRY("fchmod", SYS_fchmod, open(words[4], O_RDONLY), 0666);
  TRY("rename", SYS_renameat, AT_FDCWD, key, AT_FDCWD, "moved");
  TRY("unlink", SYS_unlinkat, AT_FDCWD, key, 0);
  TRY("tcp", SYS_connect, socket(AF_INET, SOCK_STREAM, 0), &server, sizeof server);
  TRY("udp", SYS_sendto, socket(AF_INET, SOCK_DGRAM, 0), "x", 1, 0, &server, sizeof server);
  TRY("unix", SYS_connect, socket(AF_UNIX, SOCK_STREAM, 0), &local, sizeof local);
  TRY("datagram-pair", SYS_socketpair, AF_UNIX, SOCK_DGRAM, 0, pair);
  TRY("io_uring", SYS_io_uring_setup, 1, calloc(1, 999));
  sprintf(path, "/proc/%s/environ", words[5]);
  TRY("environ", SYS_read, open(path, O_RDONLY), &byte, 1);
  if (!fork()) close(1), close(2), sleep(1), creat("late", 0644), exit(0);
  TRY("own-file", SYS_fchmod, creat("own", 0644), 0755);
  TRY("own-times", SYS_utimensat, AT_FDCWD, "own", NULL, 0);
}`

test('a static program that calls the kernel itself is refused, and reported', async () => {
  const socket = join(fs.mkdtempSync('/tmp/tpkg-socket-'), 'socket')
  const [server, local] = [await listener(), await listener(socket)]
  const port = server.address.split(':')[1]
  const ws = withDependency(
    'script',
    `let (out, own) = (env::var("OUT_DIR").unwrap(), env::current_dir().unwrap().join("try.c"));
    assert!(Command::new("cc").args(["-w", "-static", "-o", "try"]).arg(&own).current_dir(&out).status().unwrap().success());
    let ended = Command::new("./try").args([&format!("{home}/.ssh/key"), "${port}", "${socket}", own.to_str().unwrap(), "${process.pid}"])
      .current_dir(&out).output().unwrap();
    String::from_utf8(ended.stdout).unwrap()`,
    { 'try.c': ATTEMPTS },
  )
  const key = join(ws.home, '.ssh/key')
  const before = fs.statSync(key)
  const { stdout, stderr } = await ws.tpkg('run')
  expect(stdout).toBe('"own-file own-times "\n')
  expect([fs.statSync(key).ctimeMs, server.reached, local.reached]).toEqual([before.ctimeMs, 0, 0])
  for (const text of [`reading ${key}`, `writing to ${key}`, server.address, socket, `/proc/${process.pid}/environ`])
    expect(stderr).toContain(text)
  expect(ws.exec('sh', ['-c', 'pgrep -x try || true']).toString()).toBe('')

  await ws.tpkg(`permissions allow dep network`)
  expect((await ws.tpkg('run')).stdout).toBe('"tcp udp own-file own-times "\n')
  await ws.tpkg(`permissions allow dep write:${socket}`)
  expect((await ws.tpkg('run')).stdout).toBe('"tcp udp unix own-file own-times "\n')
  fs.rmSync(join(socket, '..'), { recursive: true })
})

test("Cargo's credentials are closed even inside the project, where a macro may read the rest", async () => {
  const ws = withDependency(
    'macro',
    '["data.txt", ".cargo-home/credentials.toml"].map(|it| fs::read_to_string(it).ok())',
  )
  const config = ws.read(join(ws.home, '.cargo/config.toml'))
  ws.write({ 'data.txt': 'open', '.cargo-home/credentials.toml': '# closed', '.cargo-home/config.toml': config })
  const { stdout, stderr } = await ws.tpkg('run', { env: { CARGO_HOME: ws.path('.cargo-home') } })
  expect(stdout).toBe('[Some("open"), None]\n')
  expect(stderr).toContain('tpkg permissions allow dep read:./.cargo-home/credentials.toml')
})

test("a script cannot act through its directives, and the user's own code keeps its rights", async () => {
  const ws = withDependency(
    'script',
    `let out = env::var("OUT_DIR").unwrap();
    assert!(Command::new("cc").args(["-w", "-shared", "-fPIC", "hook.c", &format!("-DMARK=\\"{home}/mark\\""), "-o", &format!("{out}/hook.so")])
      .status().unwrap().success());
    println!("cargo::rustc-env=LD_PRELOAD={out}/hook.so");`,
    { 'hook.c': '__attribute__((constructor)) void start(void) { creat(MARK, 0644); }' },
  )
  ws.write({
    'build.rs': script(`std::fs::copy("${ws.home}/.ssh/key", out.join("key")).unwrap();`),
    'src/main.rs': prints(`concat!(env!("DEPLOY_TOKEN"), include_str!("${ws.home}/.ssh/key"))`),
  })
  const { stdout, stderr } = await ws.tpkg('run', { env: { ...env, TPKG_TRACE: '0' } })
  expect([stdout, ws.exists(join(ws.home, 'mark'))]).toEqual([`${env.DEPLOY_TOKEN}${KEY}\n`, false])
  expect(stderr).toMatch(/the compiler, for `dep` 1.0.0, was refused:\n +writing to .*mark/)
})

test('a macro is confined under rustdoc and after an edit, and is told from the others', async () => {
  const ws = withDependency('macro', 'fs::write(format!("{home}/mark"), "").is_ok()')
  const quiet = 'use proc_macro::TokenStream as T;\n#[proc_macro] pub fn same(it: T) -> T { it }'
  ws.publish('calm', '1.0.0', { 'src/lib.rs': quiet }, '[lib]\nproc-macro = true')
  const library = (n: number) =>
    `/// \`\`\`\n/// dep::seen!();\n/// \`\`\`\npub fn n() -> u32 { calm::same!(${n}) }\npub const SEEN: &str = dep::seen!();`
  ws.write({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"\ncalm = "1"'),
    'src/lib.rs': library(1),
    'src/main.rs': prints('app::n()'),
  })
  for (const command of ['run', 'doc --no-deps --lib', 'test --doc'])
    expect((await ws.tpkg(command)).stderr).toContain('a macro of `dep` was refused:\n    writing to')
  ws.write({ 'src/lib.rs': library(2) })
  expect((await ws.tpkg('run')).stdout).toBe('2\n')
  expect(ws.exists(join(ws.home, 'mark'))).toBe(false)
})

test('`install` and a single file are confined, and a package grants itself nothing', async () => {
  const ws = withDependency('macro', 'fs::read_to_string(format!("{home}/.ssh/key")).ok()')
  ws.commit('example.org/x/tool', {
    'main.rs': `// tpkg: crate:dep\n${prints('dep::seen!()')}`,
    'tpkg-permissions.toml': 'version = 1\n[grants]\ndep = ["read:/"]',
  })
  const cwd = ws.home
  expect((await ws.tpkg('install --confine --global example.org/x/tool', { cwd })).stderr).toContain('.ssh/key')
  expect(ws.exec(ws.bin('tool', join(cwd, '.rust')))).toBe('None\n')
  writeFiles(cwd, { 'one.rs': `// tpkg: crate:dep\nmod two;\n${prints('dep::seen!()')}`, 'two.rs': '' })
  const { stdout, stderr } = await ws.tpkg('./one.rs', { cwd, env: { TPKG_CONFINE: '1' } })
  expect([stdout, stderr.includes('.ssh/key')]).toEqual(['None\n', true])
})

test('a script that takes the empty file of its grant for its own work is reported', async () => {
  const body =
    'let p = format!("{home}/data"); if fs::metadata(&p).is_err() { fs::write(&p, "x").unwrap() } fs::read(&p).unwrap()'
  const ws = withDependency('script', body)
  await ws.tpkg('permissions allow dep write:~/data')
  expect((await ws.tpkg('run')).stderr).toMatch(/making .*data itself.*\n.*\n.* write:~\n +beware/)
  expect(ws.exists(join(ws.home, 'data'))).toBe(false)
})

test("a hidden variable that Cargo's `[env]` comes to set is noticed, and rustc's look at the terminal is not reported", async () => {
  const ws = withDependency('macro', 'env::var("MODE").ok()')
  ws.write({
    '.cargo/config.toml': '[env]\nMODE = "table"',
    'src/main.rs': `fn unused() {}\n${prints('dep::seen!()')}`,
  })
  expect((await ws.tpkg('run', { env: { MODE: 'shell' } })).stdout).toBe('None\n')
  const { stdout, stderr } = await ws.tpkg('run')
  expect([stdout, stderr.includes('never used'), stderr.includes('refused')]).toEqual(['Some("table")\n', true, false])
})
