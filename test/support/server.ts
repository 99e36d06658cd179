import { createServer, type IncomingMessage, type RequestListener } from 'node:http'
import { onTestFinished } from 'vitest'

/** An HTTP server on loopback that lasts for the test, and keeps the requests that it got. */
export async function serve(handler: RequestListener) {
  const requests: IncomingMessage[] = []
  const server = createServer(handler).on('request', (request) => requests.push(request))
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  const close = () => void server.close().closeAllConnections()
  onTestFinished(close)
  const { port } = server.address() as any
  return { url: `http://127.0.0.1:${port}`, port, requests, close }
}
