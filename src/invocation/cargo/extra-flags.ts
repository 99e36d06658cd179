/**
 * The flags after `--` that `cargo rustc` and `cargo rustdoc` are carried out with. Any other might write a file or print
 * an answer that a cached result would lack, so its line goes to Cargo.
 */
import { unsupported } from '../../base/errors'
import { words } from '../../base/text'

const SHARED = words('--cfg --check-cfg --cap-lints -A -W -D -F --allow --warn --force-warn --deny --forbid -L')

const KNOWN = {
  rustc: { switches: words('-O -g'), valued: [...SHARED, ...words('-C --codegen -l --remap-path-prefix')] },
  rustdoc: {
    switches: words('--document-private-items'),
    valued: [
      ...SHARED,
      ...words(`--crate-version --default-theme --theme -e --extend-css --html-in-header --html-before-content
        --html-after-content`),
    ],
  },
}

const CODEGEN = words(`code-model codegen-units debug-assertions debuginfo default-linker-libraries embed-bitcode
  force-frame-pointers force-unwind-tables link-dead-code link-self-contained linker linker-flavor lto no-redzone opt-level
  overflow-checks panic prefer-dynamic relocation-model relro-level strip symbol-mangling-version target-cpu target-feature`)

/** The options of linkers and their drivers that affect only the linked file. */
const LINKER_OPTION = new RegExp(
  `^(-[lLT].*|--?(${words(`Wl Xlinker s S z u e pthread static static-libgcc static-libstdc\\+\\+ shared pie no-pie rdynamic
    nostdlib nostartfiles nodefaultlibs fuse-ld target sysroot soname install_name rpath rpath-link undefined framework
    dead_strip current_version compatibility_version exported_symbols_list version-script export-dynamic exclude-libs
    (no-)?gc-sections (no-)?as-needed (no-)?whole-archive (start|end)-group (en|dis)able-new-dtags no-undefined build-id
    strip-all strip-debug nmagic Bstatic Bdynamic Bsymbolic`).join('|')})(=.*)?)$`,
)

export function requireKnownFlags(tool: keyof typeof KNOWN, args: string[]): void {
  const { switches, valued } = KNOWN[tool]
  const rest = [...args]
  for (let arg; (arg = rest.shift()) !== undefined;) {
    if (switches.includes(arg)) continue
    const [, name = '', attached] = /^(--[^=]+)(?:=(.*))?$/s.exec(arg) ?? /^(-.)(.+)?$/s.exec(arg) ?? []
    const value = valued.includes(name) ? (attached ?? rest.shift()) : undefined
    // rustc reads further flags from the file that an argument names after `@`.
    if (value === undefined || value.startsWith('@')) throw unsupported(`\`${arg}\` for ${tool}`)
    if ((name === '-C' || name === '--codegen') && !isKnownCodegen(value))
      throw unsupported(`\`-C ${value}\` for ${tool}`)
  }
}

function isKnownCodegen(option: string): boolean {
  const [key = '', ...value] = option.split('=')
  const name = key.replaceAll('_', '-')
  if (name !== 'link-arg' && name !== 'link-args') return CODEGEN.includes(name)
  return value
    .join('=')
    .split(/[\s,]+/)
    .every(
      (word) => LINKER_OPTION.test(word) || !/^(-|@(?!(rpath|loader_path|executable_path)\b)|\/\w+(:|$))/.test(word),
    )
}
