/** The value of one `--remap-path-prefix`. */
export type Mapping = [from: string, to: string]

/** The mappings among rustc's flags. Where prefixes overlap, the later one wins. */
export function mappingsIn(flags: string[]): Mapping[] {
  return flags.flatMap((flag, i): Mapping[] => {
    const value = flags[i - 1] === '--remap-path-prefix' ? flag : /^--remap-path-prefix=(.*)/s.exec(flag)?.[1]
    const at = value?.lastIndexOf('=') ?? -1
    return value === undefined || at < 0 ? [] : [[value.slice(0, at), value.slice(at + 1)]]
  })
}
