// Caches work that has nothing to do with Rust: node examples/word-count.mjs FILE...
import { readFile } from 'node:fs/promises'
import { Workcache } from 'tpkg'

const cache = await Workcache.open()
try {
  for (const file of process.argv.slice(2)) {
    const { value, ran, reason } = await cache.run({ name: `count the words of ${file}` }, async (job) => {
      const text = await readFile(job.inputFile(file), 'utf8')
      return text.split(/\s+/).filter(Boolean).length
    })
    console.log(`${file}: ${value} words (${ran ? `counted: ${reason}` : 'from the cache'})`)
  }
} finally {
  await cache.close()
}
