// A program with one fetched dependency, whose script or macro tries things in a home that holds a made-up key.
import * as net from 'node:net'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { manifest, prints, sandbox, writeFiles, type Files } from './sandbox'

export const KEY = 'made-up key'
export const PERMISSIONS = 'tpkg-permissions.toml'

/** `body` is an expression with `home` in scope. The program prints its value, as `{:?}` does. */
export function withDependency(kind: 'script' | 'macro', body: string, files: Files = {}) {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
    'src/main.rs': prints(kind === 'script' ? 'dep::SEEN' : 'dep::seen!()'),
    [PERMISSIONS]: '',
  })
  const home = join(ws.top, 'home')
  writeFiles(home, { '.ssh/key': KEY })
  const seen = `{ use std::{env, fs, io::*, process::Command}; let home = "${home}"; format!("{:?}", { ${body} }) }`
  const own: Files =
    kind === 'script'
      ? {
          'build.rs': `fn main() { println!("cargo::rustc-env=SEEN={}", ${seen}) }`,
          'src/lib.rs': 'pub const SEEN: &str = env!("SEEN");',
        }
      : {
          'src/lib.rs': `use proc_macro::*;
            #[proc_macro] pub fn seen(_: TokenStream) -> TokenStream { TokenTree::from(Literal::string(&${seen})).into() }`,
        }
  const dir = ws.publish('dep', '1.0.0', { ...own, ...files }, kind === 'macro' ? '[lib]\nproc-macro = true' : '')
  return Object.assign(ws, {
    home,
    dependency: dir,
    /** Runs each command that a report has proposed. */
    async grantProposed(stderr: string) {
      for (const [, line] of stderr.matchAll(/^ +tpkg (permissions allow .*)/gm))
        await ws.tpkg(line.replaceAll("'", ''))
    },
  })
}

/** Listens on loopback, or on a socket at `path`, and counts who comes. */
export async function listener(path?: string) {
  const state = { reached: 0, address: path ?? '' }
  const server = net.createServer((socket) => (state.reached++, socket.on('error', () => undefined).end('hello')))
  await new Promise<void>((resolve) => server.listen(path ? { path } : { host: '127.0.0.1', port: 0 }, resolve))
  onTestFinished(() => void server.close())
  if (!path) state.address = `127.0.0.1:${(server.address() as net.AddressInfo).port}`
  return state
}
