/** The forms that a path has on one system, and the functions that return it in tpkg's own. */
export interface PathForms {
  /** The same path in tpkg's own form. */
  ownForm: (path: string) => string
  /** The same path as the system's programs write it. */
  systemForm: (path: string) => string
  /** The ways in which a path may stand in a file or a message, its own form first. */
  spellingsOf: (path: string) => string[]
  /** Text that is the same for two paths if the file system takes them for the same. */
  folded: (path: string) => string
  /** The rest that puts a whole absolute path below some directory. It begins with `/`. */
  asSubpath: (path: string) => string
  /** Undoes `asSubpath`. */
  fromSubpath: (rest: string) => string
  join: (...parts: string[]) => string
  resolve: (...parts: string[]) => string
  normalize: (path: string) => string
  dirname: (path: string) => string
  relative: (from: string, to: string) => string
}
