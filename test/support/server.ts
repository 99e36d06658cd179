import { createServer, type IncomingMessage, type RequestListener } from 'node:http'
import { onTestFinished } from 'vitest'

/** An HTTP server on loopback that lasts for the test, and keeps the requests that it got. */
export async function serve(handler: RequestListener, whenDone = onTestFinished) {
  const requests: IncomingMessage[] = []
  const server = createServer(handler).on('request', (request) => requests.push(request))
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  const close = () => void server.close().closeAllConnections()
  whenDone(close)
  const { port } = server.address() as any
  return { url: `http://127.0.0.1:${port}`, port, requests, close }
}

/** A team cache that keeps whatever it is given, by path. */
export async function serveCache(whenDone = onTestFinished) {
  const stored = new Map<string, Buffer>()
  const handler: RequestListener = async (request, response) => {
    const { method, url = '' } = request
    if (method === 'PUT') stored.set(url, Buffer.concat(await request.toArray()))
    response.writeHead(stored.has(url) ? 200 : 404).end(method === 'GET' ? stored.get(url) : undefined)
  }
  const { url, requests } = await serve(handler, whenDone)
  return { stored, requests, env: { TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_MODE: 'write' } }
}
