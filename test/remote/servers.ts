import { spawn } from 'node:child_process'
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { PROJECT, until } from '../support/sandbox'
import { serve } from '../support/server'

/** Starts a real server on loopback, for the length of the test. */
export async function startServer(program: string, argsFor: (port: number) => string[]) {
  const { port, url, close } = await serve(() => undefined)
  close()
  const server = spawn(program, argsFor(port), { stdio: 'ignore', env: { PATH: `${process.env.PATH}:/usr/sbin` } })
  onTestFinished(() => new Promise<void>((resolve) => void server.on('close', () => resolve()).kill()))
  await until(() => fetch(url).then(Boolean, () => false))
  return url
}

/** nginx, with the very `server` block that the docs give. */
export async function startNginx(top: string) {
  const dir = join(top, 'nginx')
  const data = join(dir, 'data')
  mkdirSync(data, { recursive: true })
  chmodSync(top, 0o755)
  chmodSync(data, 0o777)
  const block = /```nginx\n([^]*?)```/.exec(readFileSync(`${PROJECT}/docs/remote-cache.md`, 'utf8'))![1]
  const url = await startServer('nginx', (port) => {
    const temporaries = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
      .map((name) => `${name}_temp_path ${dir}/${name};`)
      .join(' ')
    const server = block.replace(/listen .*;/, `listen 127.0.0.1:${port};`).replace(/root .*;/, `root ${data};`)
    writeFileSync(
      join(dir, 'nginx.conf'),
      `daemon off; pid ${dir}/pid; events {} http { access_log off; ${temporaries} ${server} }`,
    )
    return ['-c', join(dir, 'nginx.conf'), '-e', join(dir, 'errors')]
  })
  return { url, data }
}
