/**
 * Over gRPC an entry is named by the digest of an action. HTTP uses the same name, so that a server which speaks both has
 * each entry once. The two small messages are written here, since loading the library for protocol buffers would slow HTTP.
 */
import { uploadOf, type Upload } from './client'

/** The action whose command is `tpkg KEY`, with no inputs. */
export function actionFor(key: string): { command: Upload; action: Upload } {
  const command = uploadOf(Buffer.concat(['tpkg', key].map((word) => field(1, Buffer.from(word)))))
  const inputRoot = uploadOf(Buffer.alloc(0))
  return { command, action: uploadOf(Buffer.concat([field(1, digestOf(command)), field(2, digestOf(inputRoot))])) }
}

/** A field of fewer than 128 bytes. */
function field(number: number, bytes: Buffer): Buffer {
  return Buffer.from([(number << 3) | 2, bytes.length, ...bytes])
}

function digestOf({ digest, size }: Upload): Buffer {
  return Buffer.concat([field(1, Buffer.from(digest)), Buffer.from(size > 0 ? [2 << 3, size] : [])])
}
