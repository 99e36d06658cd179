/**
 * rustc and the `cc` crate use the tools and libraries of a developer prompt's variables. Outside one they take the newest Visual
 * Studio that has tools for C++, and the newest Windows SDK.
 */
import { isText, parseJson, shaped } from '../../base/shapes'
import { withoutBom } from '../../base/text'
import type { Context } from '../../inputs/context'
import { findProgram } from '../../inputs/lookup'
import type { Reader } from '../../inputs/reader'
import { join, resolve } from '../../os/path'
import { highest } from '../../workspace/versions'

/** These add to the arguments of the linker and the compiler. */
const FLAG_VARIABLES = ['LINK', '_LINK_', 'CL', '_CL_']
/** One library each of the compiler's runtime, the C runtime and the system. */
const LIBRARIES = ['msvcrt.lib', 'ucrt.lib', 'kernel32.lib']
const HOSTS = ['Hostx64/x64', 'Hostarm64/arm64']

interface Instance {
  installationPath: string
  installationVersion: string
}

const isInstance = shaped<Instance>({ installationPath: isText, installationVersion: isText })

export function describeMsvc(context: Context): unknown[] {
  const { reader, cwd } = context
  const dirsIn = (variable: string): string[] =>
    (reader.env(variable) ?? '').split(';').flatMap((dir) => (dir === '' ? [] : resolve(cwd, dir)))
  const libraries = LIBRARIES.map((name) => {
    const file = dirsIn('LIB').find((dir) => reader.isFile(join(dir, name)))
    return file && reader.digest(join(file, name))
  })
  const ofPrompt = (): unknown[] =>
    ['link.exe', 'cl.exe'].map((name) => findProgram(reader, dirsIn('PATH'), name)).map((it) => it && reader.digest(it))
  const tools = reader.env('VCINSTALLDIR') ? ofPrompt() : [...newestTools(reader), newestSdk(reader)]
  return [FLAG_VARIABLES.map((name) => reader.env(name)), libraries, tools]
}

/** Visual Studio's installer keeps a file about each copy, which its own `vswhere` goes by. */
function newestTools(reader: Reader): string[] {
  const dir = join(reader.env('ProgramData') ?? 'C:/ProgramData', 'Microsoft/VisualStudio/Packages/_Instances')
  const textOf = (path: string): string => withoutBom(reader.looseText(path) ?? '').trim()
  const instances = reader.list(dir).flatMap(({ name }) => {
    const instance = parseJson(textOf(join(dir, name, 'state.json')), isInstance)
    if (!instance) return []
    const top = join(instance.installationPath, 'VC')
    const tools =
      reader.env('VCToolsVersion') || textOf(join(top, 'Auxiliary/Build/Microsoft.VCToolsVersion.default.txt'))
    return tools ? { version: instance.installationVersion, tools, bin: join(top, 'Tools/MSVC', tools, 'bin') } : []
  })
  const newest = highest(instances, ({ version }) => version)
  // An update changes the programs and may keep the version of the tools.
  return newest ? [newest.tools, ...HOSTS.map((host) => reader.digest(join(newest.bin, host, 'link.exe')))] : []
}

function newestSdk(reader: Reader): string[] {
  const kits = join(reader.env('ProgramFiles(x86)') ?? 'C:/Program Files (x86)', 'Windows Kits/10')
  const dir = join(reader.env('WindowsSdkDir') || kits, 'Lib')
  const libraryOf = (version: string): string => join(dir, version, 'um/x64/kernel32.lib')
  const versions = reader.list(dir).flatMap(({ name }) => (reader.isFile(libraryOf(name)) ? name : []))
  const version = reader.env('WindowsSDKVersion')?.replace(/\\$/, '') || highest(versions, (it) => it)
  return version ? [version, reader.digest(libraryOf(version))] : []
}
