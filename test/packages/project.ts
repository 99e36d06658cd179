// A plain workspace whose program imports a repository and a crate, which needs another.
import { prints, returns, sandbox } from '../support/sandbox'

export function withImports() {
  const ws = sandbox({
    '.gitignore': '/.tpkg/\n/build/\n*.txt\n',
    'src/app/main.rs': `// tpkg: github.com/x/dep\n// tpkg: crate:tiny#1 +more\n${prints('dep::value() + tiny::value() + util::value()')}`,
    'src/util/lib.rs': `// tpkg: crate:leaf#1\n${returns('leaf::value()')}`,
  })
  ws.publish('leaf', '1.0.0', { 'src/lib.rs': returns(1) }, '[features]\nfast = []')
  ws.publish('win', '1.0.0', { 'src/lib.rs': '' })
  const tiny = `[dependencies]\nleaf = "1"\n[target.'cfg(windows)'.dependencies]\nwin = "1"\n[features]\nmore = ["leaf/fast"]`
  ws.publish('tiny', '1.0.0', { 'src/lib.rs': returns(10) }, tiny)
  ws.commit('github.com/x/dep', { 'lib.rs': returns('include!("n.txt")'), 'n.txt': '100' }, 'v1.0')
  return ws
}

export const advisory = (id: string, crate: string, versions: string, more = '') => ({
  [`crates/${crate}/${id}.md`]: `\`\`\`toml\n[advisory]\nid = "${id}"\npackage = "${crate}"\ndate = "2001-01-01"\n${more}\n[versions]\n${versions}\n\`\`\`\n\n# A made-up fault\n`,
})
