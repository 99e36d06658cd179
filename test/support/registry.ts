// A sparse registry on loopback that takes uploads and answers searches. The sandbox's Cargo knows it as `team`.
import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { writeFiles, type Sandbox } from './sandbox'
import { serve } from './server'

export async function serveRegistry(ws: Sandbox) {
  const crates: { about: any; file: Buffer }[] = []
  const indexLine = ({ about, file }: (typeof crates)[number]) =>
    JSON.stringify({
      name: about.name,
      vers: about.vers,
      features: about.features,
      cksum: createHash('sha256').update(file).digest('hex'),
      deps: about.deps.map((dep: any) => ({ ...dep, req: dep.version_req })),
    })
  const server = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', server.url)
    const named = (name: string) => crates.filter(({ about }) => about.name === name)
    const [, kind, ...rest] = pathname.split('/')
    let body: string | Buffer | undefined
    if (pathname === '/index/config.json') body = JSON.stringify({ dl: `${server.url}/files`, api: server.url })
    else if (kind === 'index')
      body = named(rest.at(-1) ?? '')
        .map(indexLine)
        .join('\n')
    else if (kind === 'files') body = named(rest[0]).find(({ about }) => about.vers === rest[1])?.file
    else if (request.method === 'PUT') {
      const bytes = Buffer.concat(await request.toArray())
      const end = 4 + bytes.readUInt32LE()
      crates.push({ about: JSON.parse(bytes.toString('utf8', 4, end)), file: bytes.subarray(end + 4) })
      body = '{}'
    } else {
      const hits = named(searchParams.get('q') ?? '').slice(-1)
      const listed = hits.map(({ about }) => ({ ...about, max_version: about.vers }))
      body = JSON.stringify({ crates: listed, meta: { total: hits.length } })
    }
    response.writeHead(body?.length ? 200 : 404).end(body)
  })
  const config = join(ws.top, 'home/.cargo/config.toml')
  writeFiles(ws.top, {
    [config]: `${ws.read(config)}\n[registries.team]\nindex = "sparse+${server.url}/index/"\ntoken = "made-up"\n[net]\nretry = 0\n`,
  })
  return { ...server, crates }
}
