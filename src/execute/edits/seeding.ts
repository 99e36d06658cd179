/**
 * Starts a checkout's incremental state as a copy of another checkout's, the donor's.
 *
 * rustc throws away a state whose digest of the options differs from its own, and that digest covers the directory and the
 * flags that remap it. Those paths reach no output, so the copy is given the digest that rustc computes in this checkout.
 * tpkg's own digest of all the other options says whether that is right.
 */
import { closeSync, openSync, readSync, writeFileSync, writeSync } from 'node:fs'
import { throwIfCancelled } from '../../base/errors'
import { compareText } from '../../base/text'
import { shortHash } from '../../files/hash'
import { entriesOf, statOf } from '../../files/status'
import { cloneFile, makeDir, remove } from '../../files/write'
import { basename, dirname, join } from '../../os/path'
import { runProbe } from '../../process/probe'
import { KEY_FORMAT } from '../../workcache/inputs'
import { toolVariables } from '../rustc/arguments'
import { commandOf, placeArguments } from '../rustc/command'
import { endedState, type EndedState, type IncrementalState } from '../rustc/incremental'
import type { Prepared } from '../rustc/prepared'
import { mayShareState } from './conditions'

const GRAPH = 'dep-graph.bin'
/** The graph begins with these bytes, then the length and the text of rustc's version, then the digest of the options. */
const GRAPH_START = Buffer.from('RSIC\0\0')
const DIGEST_BYTES = 8

export class Seeding {
  /** A digest of the options that rustc's state depends on, which is the same in every checkout. */
  private readonly options: string | undefined
  /** The session that an earlier run has left, if that had other options. */
  private readonly otherSession: string | undefined
  /** The state to copy, if this checkout has none. */
  readonly donor: EndedState | undefined

  constructor(
    private readonly prepared: Prepared,
    private readonly state: IncrementalState,
  ) {
    this.options = mayShareState(prepared) ? portableOptions(prepared) : undefined
    if (state.earlier && state.earlier.options !== this.options) this.otherSession = latestSession(state.dir)
    if (state.earlier || this.options === undefined) return
    const { directories, results } = prepared.build.session.cache
    const cacheName = results.recall(`state ${this.options}`)
    const found = cacheName && cacheName !== state.cacheName ? endedState(directories.use(cacheName)) : undefined
    this.donor = found?.options === this.options ? found : undefined
  }

  /** Returns whether the state is now a copy of the donor's. It shares no file with that. */
  async copy(): Promise<boolean> {
    const { donor, state } = this
    if (!donor) return false
    const [graph, header] = await Promise.allSettled([copyLatestSession(donor.dir, state.dir), this.ownHeader()])
    throwIfCancelled(this.prepared.build.session.signal)
    const isSeeded =
      graph.status === 'fulfilled' &&
      header.status === 'fulfilled' &&
      this.isDonorUnchanged() &&
      replaceHeader(graph.value, header.value)
    if (!isSeeded) remove(state.dir)
    return isSeeded
  }

  /** Call it after reading the donor, on which no lock is taken. */
  isDonorUnchanged(): boolean {
    const { donor } = this
    return donor !== undefined && endedState(dirname(dirname(donor.dir)))?.endedAt === donor.endedAt
  }

  /** Closes the state, and offers a sound one to other checkouts. After a crash the next try gets no donor. */
  close(isSound: boolean): void {
    const { state, otherSession } = this
    const { results, db } = this.prepared.build.session.cache
    // A failed run leaves the earlier session in place.
    const options = otherSession !== undefined && otherSession === latestSession(state.dir) ? undefined : this.options
    state.close(isSound, options)
    if (options !== undefined) results.note(`state ${options}`, isSound ? state.cacheName : '')
    if (!isSound) db.flush()
  }

  /** The header that rustc writes for these options in this checkout. It comes from the compile of an empty crate. */
  private async ownHeader(): Promise<Buffer> {
    const { prepared } = this
    const { session } = prepared.build
    const dir = session.cache.scratch.next()
    const [source, state] = [join(dir, 'empty.rs'), join(dir, 'state')]
    writeFileSync(source, '//! Empty.\n#![no_main]\n')
    // Neither the dependencies nor the linker are in the digest, and the state is saved before a link fails.
    const alone = { ...prepared, dependencyOutputs: { ...prepared.dependencyOutputs, deps: [] } }
    const places = [...placeArguments(dir, state), `-Clinker=${join(dir, 'cc')}`]
    await runProbe(session, commandOf(alone, { anchor: prepared.unit.pkg.anchor, source }, places))
    return headerOf(join(state, latestSession(state) ?? '', GRAPH))
  }
}

function portableOptions({ build, unit, args, roots, command }: Prepared): string {
  const { toolchain, sourceLinks } = build
  // Search paths are no part of the state. The user's flags are compared as they are, since rustc may keep a path from them.
  const flags = [...args.map((arg) => roots.encode(arg)), ...unit.platform.rustflags]
  const compiler = [toolchain.identity, command, toolVariables(build, false)]
  return shortHash([KEY_FORMAT, compiler, unit.id, unit.pkg.label, sourceLinks.compiledAs, flags])
}

/** The path, below a state, of the last session that rustc has finished. Their names begin with the time. */
function latestSession(state: string): string | undefined {
  const sessions = entriesOf(state).flatMap((crate) =>
    entriesOf(join(state, crate.name))
      .filter(({ name, type }) => type === 'dir' && !name.endsWith('-working'))
      .map(({ name }) => join(crate.name, name)),
  )
  return sessions.sort((a, b) => compareText(basename(a), basename(b))).at(-1)
}

/** Returns the path of the copy's graph. */
async function copyLatestSession(from: string, to: string): Promise<string> {
  const session = latestSession(from)
  if (session === undefined) throw new Error('rustc has finished no session')
  const dir = makeDir(join(to, session))
  // rustc removes a session that has no lock file.
  writeFileSync(dir.replace(/-[^-]*$/, '.lock'), '')
  for (const { name } of entriesOf(join(from, session))) await cloneFile(join(from, session, name), join(dir, name))
  return join(dir, GRAPH)
}

function headerOf(graph: string): Buffer {
  const start = Buffer.alloc(GRAPH_START.length + 256 + DIGEST_BYTES)
  const fd = openSync(graph, 'r')
  try {
    readSync(fd, start)
  } finally {
    closeSync(fd)
  }
  if (!start.subarray(0, GRAPH_START.length).equals(GRAPH_START)) throw new Error('the graph has an unknown format')
  return start.subarray(0, GRAPH_START.length + 1 + start.readUInt8(GRAPH_START.length) + DIGEST_BYTES)
}

/** Returns false, and changes nothing, unless the graph's own header differs from `header` in the digest alone. */
function replaceHeader(graph: string, header: Buffer): boolean {
  if (!statOf(graph)) return false
  const own = Buffer.alloc(header.length - DIGEST_BYTES)
  const fd = openSync(graph, 'r+')
  try {
    readSync(fd, own)
    return own.equals(header.subarray(0, own.length)) && writeSync(fd, header, 0, header.length, 0) > 0
  } finally {
    closeSync(fd)
  }
}
