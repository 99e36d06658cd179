/** The part of the Remote Execution API v2, and of the Google APIs that it builds on, that tpkg uses. */
import { parse } from 'protobufjs'
import { isText } from '../../base/shapes'
import type { Blob } from '../../workcache/store'
import { BadItem, DIGEST } from '../client'

/** Only the numbers and types of fields go over the wire, so messages that look alike there are declared once. */
const SCHEMA = `
syntax = "proto3";
message Empty {}
message Digest { string hash = 1; int64 size = 2; }
message Pair { string name = 1; string value = 2; }
message Status { int32 code = 1; string message = 2; }
message Packed { string type = 1; bytes value = 2; }
message Named { string name = 1; }

message Node { string name = 1; Digest digest = 2; bool executable = 4; }
message Directory { repeated Node files = 1; repeated Node directories = 2; }
message Tree { Directory root = 1; }
message Platform { repeated Pair properties = 1; }
message Command {
  repeated string arguments = 1; repeated string outputDirectories = 4; Platform platform = 5; repeated string outputPaths = 7;
}
message Action { Digest command = 1; Digest inputRoot = 2; bool doNotCache = 7; Platform platform = 10; }
message OutputDirectory { string name = 1; Digest tree = 3; }
message ActionResult {
  repeated Node files = 2; repeated OutputDirectory directories = 3; int32 exitCode = 4;
  bytes stdout = 5; Digest stdoutDigest = 6; bytes stderr = 7; Digest stderrDigest = 8;
}

message CacheCapabilities { int64 batchBytes = 4; repeated int32 compressors = 6; repeated int32 batchCompressors = 7; }
message Capabilities { CacheCapabilities cache = 1; }
message Entry { string instance = 1; Digest action = 2; ActionResult result = 3; }
message Digests { string instance = 1; repeated Digest digests = 2; repeated int32 compressors = 3; }
message Contents { Digest digest = 1; bytes data = 2; Status status = 3; int32 compressor = 4; }
message Update { Digest digest = 1; bytes data = 2; int32 compressor = 3; }
message BatchUpdate { string instance = 1; repeated Update blobs = 2; }
message Updated { Digest digest = 1; Status status = 2; }
message BatchUpdated { repeated Updated blobs = 1; }
message BatchRead { repeated Contents blobs = 1; }
message Chunk { string resource = 1; int64 offset = 2; bool last = 3; bytes data = 10; }

message ExecuteRequest { string instance = 1; bool skipCache = 3; Digest action = 6; }
message ExecuteResponse { ActionResult result = 1; Status status = 3; }
message Progress { int32 stage = 1; }
message Operation { string name = 1; Packed metadata = 2; bool done = 3; Status error = 4; Packed response = 5; }`

export interface WireDigest {
  hash?: string
  size?: number
}
export interface Status {
  code?: number
  message?: string
}
export interface Node {
  name: string
  digest?: WireDigest
  executable?: boolean
}
interface Platform {
  properties: { name: string; value?: string }[]
}
interface Directory {
  files?: Node[]
  directories?: Node[]
}
export interface Contents {
  digest?: WireDigest
  data?: Buffer
  compressor?: number
  status?: Status
}

export interface ActionResult {
  files?: Node[]
  directories?: { name: string; tree?: WireDigest }[]
  exitCode?: number
  stdout?: Buffer
  stdoutDigest?: WireDigest
  stderr?: Buffer
  stderrDigest?: WireDigest
}

export interface Messages {
  Empty: object
  Named: { name?: string }
  Directory: Directory
  Tree: { root?: Directory }
  Command: { arguments: string[]; outputDirectories?: string[]; outputPaths?: string[]; platform?: Platform }
  Action: { command: WireDigest; inputRoot: WireDigest; doNotCache?: boolean; platform?: Platform }
  ActionResult: ActionResult
  Capabilities: { cache?: { batchBytes?: number; compressors?: number[]; batchCompressors?: number[] } }
  Entry: { instance: string; action: WireDigest; result?: ActionResult }
  Digests: { instance?: string; digests?: WireDigest[]; compressors?: number[] }
  BatchUpdate: { instance: string; blobs: Contents[] }
  BatchUpdated: { blobs?: Contents[] }
  BatchRead: { blobs?: Contents[] }
  Chunk: { resource?: string; offset?: number; last?: boolean; data?: Buffer }
  ExecuteRequest: { instance: string; skipCache: boolean; action: WireDigest }
  ExecuteResponse: { result?: ActionResult; status?: Status }
  Progress: { stage?: number }
  Operation: {
    name?: string
    metadata?: { value?: Buffer }
    done?: boolean
    error?: Status
    response?: { value?: Buffer }
  }
}

/** The number of Zstandard among the compressors. */
export const ZSTD = 1

const API = '/build.bazel.remote.execution.v2'

/** The path of each call, and the messages that it takes and gives. */
export const METHODS = {
  getCapabilities: [`${API}.Capabilities/GetCapabilities`, 'Named', 'Capabilities'],
  getEntry: [`${API}.ActionCache/GetActionResult`, 'Entry', 'ActionResult'],
  putEntry: [`${API}.ActionCache/UpdateActionResult`, 'Entry', 'Empty'],
  findMissing: [`${API}.ContentAddressableStorage/FindMissingBlobs`, 'Digests', 'Digests'],
  batchUpdate: [`${API}.ContentAddressableStorage/BatchUpdateBlobs`, 'BatchUpdate', 'BatchUpdated'],
  batchRead: [`${API}.ContentAddressableStorage/BatchReadBlobs`, 'Digests', 'BatchRead'],
  read: ['/google.bytestream.ByteStream/Read', 'Named', 'Chunk'],
  write: ['/google.bytestream.ByteStream/Write', 'Chunk', 'Empty'],
  execute: [`${API}.Execution/Execute`, 'ExecuteRequest', 'Operation'],
  waitExecution: [`${API}.Execution/WaitExecution`, 'Named', 'Operation'],
  cancel: ['/google.longrunning.Operations/CancelOperation', 'Named', 'Empty'],
} as const

export type Method = keyof typeof METHODS
export type Request<M extends Method> = Messages[(typeof METHODS)[M][1]]
export type Response<M extends Method> = Messages[(typeof METHODS)[M][2]]

const { root } = parse(SCHEMA)

/** A message that is named by its digest must be written in one way only, so leave out each field that is zero or empty. */
export function encode<Name extends keyof Messages>(name: Name, message: Messages[Name]): Buffer {
  const { buffer, byteOffset, length } = root.lookupType(name).encode(message).finish()
  return Buffer.from(buffer, byteOffset, length)
}

export function decode<Name extends keyof Messages>(name: Name, bytes: Buffer | undefined): Messages[Name] {
  const type = root.lookupType(name)
  try {
    return type.toObject(type.decode(bytes ?? Buffer.alloc(0)), { longs: Number }) as Messages[Name]
  } catch {
    throw new BadItem('an answer is malformed')
  }
}

export function toWire({ digest, size }: Blob): WireDigest {
  return size === 0 ? { hash: digest } : { hash: digest, size }
}

export function fromWire({ hash, size = 0 }: WireDigest = {}): Blob {
  if (!isText(hash) || !DIGEST.test(hash) || !Number.isSafeInteger(size) || size < 0)
    throw new BadItem('an answer is malformed')
  return { digest: hash, size }
}
