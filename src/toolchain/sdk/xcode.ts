/** On macOS, `cc` is the same small program whichever Xcode and SDK it leads to. */
import type { Context } from '../../inputs/context'
import { join } from '../../os/path'

/** The link that `xcode-select` sets, and the places that are used without it. */
const DEVELOPER_DIRS = [
  '/var/db/xcode_select_link',
  '/Applications/Xcode.app/Contents/Developer',
  '/Library/Developer/CommandLineTools',
]
/** Below the developer directory of Xcode, or of the command line tools. */
const TOOL_DIRS = ['Toolchains/XcodeDefault.xctoolchain/usr/bin', 'usr/bin']
const SDKS = ['Platforms/MacOSX.platform/Developer/SDKs/MacOSX.sdk', 'SDKs/MacOSX.sdk']

export function describeXcode({ reader }: Context): string[] {
  const chosen = reader.env('DEVELOPER_DIR')?.replace(/\.app\/?$/, '.app/Contents/Developer')
  const dir = reader.realpath(chosen || (DEVELOPER_DIRS.find((it) => reader.isDir(it)) ?? '/'))
  const sdks = [reader.env('SDKROOT') || [], SDKS.map((it) => join(dir, it))].flat()
  return [
    reader.digest(join(dir, '../version.plist')),
    reader.env('TOOLCHAINS') ?? '',
    // These are large, and no two releases of them have one size.
    ...TOOL_DIRS.flatMap((tools) => ['clang', 'ld'].map((name) => reader.size(join(dir, tools, name)))),
    ...sdks.map((sdk) => reader.digest(join(sdk, 'SDKSettings.json'))),
  ]
}
