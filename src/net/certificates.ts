/** The certificates that TLS trusts: Node's own, and those of the system, which Node does not read by itself. */
import { readFileSync } from 'node:fs'
import { rootCertificates } from 'node:tls'
import { attempt } from '../base/attempt'
import { unique } from '../base/text'
import { entriesOf, statOf } from '../files/status'
import type { Env } from '../os/operating-system'
import { delimiter, join } from '../os/path'

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep their bundles. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
]

export function trustedRoots(env: Env): string[] {
  const isFile = (path: string | undefined): path is string => path !== undefined && statOf(path)?.isFile() === true
  const dirs = (env.SSL_CERT_DIR ?? '').split(delimiter).filter(Boolean)
  const inDirs = dirs.flatMap((dir) => entriesOf(dir).map(({ name }) => join(dir, name)))
  const files = [env.SSL_CERT_FILE || BUNDLES.find(isFile), env.NODE_EXTRA_CA_CERTS, ...inDirs].filter(isFile)
  return unique([...rootCertificates, ...files.flatMap(certificatesIn)])
}

function certificatesIn(file: string): string[] {
  const text = attempt(() => readFileSync(file, 'latin1'))
  return text?.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []
}
