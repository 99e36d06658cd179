// The parts of other systems that can be tried anywhere: Windows' paths, the shells' commands, and the kits of MSVC and Xcode.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Reader } from '../../src/inputs/reader'
import { forWindows, whyForbidden } from '../../src/os/windows/paths'
import { quote } from '../../src/os/windows/processes'
import { sdkIdentity } from '../../src/toolchain/sdk'
import { isUnsafeInCmd, settingPath } from '../../src/workspace/shells'
import { sandbox, type Files } from '../support/sandbox'

test.each([
  ['c:\\a\\b', 'C:/a/b'],
  ['\\\\?\\C:\\a', 'C:/a'],
  ['\\\\?\\UNC\\host\\share\\a', '//host/share/a'],
  ['\\\\host\\share/a', '//host/share/a'],
])('%s is %s to tpkg', (given, own) => expect(forWindows.ownForm(given)).toBe(own))

test.each([
  ['target\\app.exe', 'target\\app.exe'],
  ['', '""'],
  ['my dir\\', '"my dir\\\\"'],
  ['a="b\\"', '"a=\\"b\\\\\\""'],
])('the argument %s is shown on Windows as %s', (word, shown) => expect(quote(word)).toBe(shown))

test('a path comes back from the form of the system, and from below another directory', () => {
  const { ownForm, systemForm, asSubpath, fromSubpath } = forWindows
  const parts = fc.array(fc.stringMatching(/^[a-zA-Z0-9 _é]{1,5}$/), { minLength: 1 })
  fc.assert(
    fc.property(fc.constantFrom('C:', 'Z:', '//host/share'), parts, (root, names) => {
      const path = [root, ...names].join('/')
      expect([ownForm(systemForm(path)), fromSubpath(asSubpath(path))]).toEqual([path, path])
      expect(asSubpath(path)).toMatch(/^\/[^/:]+\//)
    }),
    { seed: 1 },
  )
})

test('names that Windows forbids', () => {
  for (const name of ['aux', 'NUL.rs', 'com1', 'a:b', 'a?', 'end.', 'end ', 'a\tb'])
    expect(whyForbidden(name), name).toBeDefined()
  for (const name of ['auxiliary', '.git', '..', 'com10', 'a b.rs', '日本😀'])
    expect(whyForbidden(name), name).toBeUndefined()
})

test("a directory's name stays text in PowerShell", () => {
  expect(settingPath('powershell', ["it's’$(x)"], [], '/home')).toBe("$env:PATH = 'it''s' + [char]8217 + '$(x)'")
})

test('cmd gets only ASCII for a home and a PATH that have other letters', () => {
  expect(settingPath('cmd', ['/Zoë/bin'], ['/é'], '/Zoë')).toMatch(/^set "PATH=%USERPROFILE%.bin;%PATH%"$/)
  expect(['/Zoë/bin', '/Zoë/é', '/100%'].map((dir) => isUnsafeInCmd(dir, '/Zoë'))).toEqual([false, true, true])
})

const INSTANCES = 'data/Microsoft/VisualStudio/Packages/_Instances'
const studio = (dir: string, name: string, version: string) => ({
  [`${INSTANCES}/${name}/state.json`]: JSON.stringify({
    installationPath: `${dir}/${name}`,
    installationVersion: version,
  }),
  [`${name}/VC/Auxiliary/Build/Microsoft.VCToolsVersion.default.txt`]: '14.40\r\n',
  [`${name}/VC/Tools/MSVC/14.40/bin/Hostx64/x64/link.exe`]: name,
})
const KITS = {
  msvc: {
    env: (dir: string) => ({ ProgramData: `${dir}/data`, 'ProgramFiles(x86)': dir }),
    first: (dir: string) => ({
      ...studio(dir, 'vs', '17.9.1'),
      'Windows Kits/10/Lib/10.0.9.0/um/x64/kernel32.lib': '',
    }),
    changes: (dir: string) => [
      { 'vs/VC/Tools/MSVC/14.40/bin/Hostx64/x64/link.exe': 'updated' },
      studio(dir, 'newer', '17.10.0'),
      { 'Windows Kits/10/Lib/10.0.10.0/um/x64/kernel32.lib': '' },
    ],
  },
  xcode: {
    env: (dir: string) => ({ DEVELOPER_DIR: `${dir}/Xcode.app` }),
    first: () => ({ 'Xcode.app/Contents/version.plist': '16.0', 'Xcode.app/Contents/Developer/usr/bin/ld': '' }),
    changes: () => [
      { 'Xcode.app/Contents/version.plist': '16.1' },
      { 'Xcode.app/Contents/Developer/Platforms/MacOSX.platform/Developer/SDKs/MacOSX.sdk/SDKSettings.json': '15' },
    ],
  },
}

test.each(['msvc', 'xcode'] as const)('the identity of %s follows each update, and not its place', (sdk) => {
  const { env, first, changes } = KITS[sdk]
  const [ws, other] = [sandbox(), sandbox()]
  const after = (box: typeof ws, files: Files) => {
    box.write(files)
    return sdkIdentity({ cwd: box.dir, reader: new Reader(env(box.dir)) } as any, sdk)
  }
  const identities = [first(ws.dir), ...changes(ws.dir)].map((files) => after(ws, files))
  expect(new Set(identities).size).toBe(identities.length)
  expect(after(other, first(other.dir))).toBe(identities[0])
})
