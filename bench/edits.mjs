// The rows for edits at the bottom of a workspace, whose dependents tpkg may spare.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Contestant } from './tools.mjs'

/** `row` prints two lists of seconds, and `alternate` lets contestants take turns. */
export function measureEdits(workload, top, { row, alternate }) {
  const [tpkg, cargo, longWay] = ['tpkg', 'cargo', 'long'].map(
    (name) => new Contestant(name === 'cargo' ? name : 'tpkg', workload, join(top, name)),
  )
  longWay.tool.env.TPKG_RELINK = '0'
  const { file, within } = workload.body
  const original = readFileSync(join(workload.tpkg, file), 'utf8')
  if (!original.includes(within)) throw new Error(`${file} does not have \`${within}\``)
  let edits = 0
  const save = (it, text, command) => (writeFileSync(join(it.dir, file), text), it.build([command]))
  const kinds = {
    body: (it, command) => save(it, original.replace(within, `let _edit = ${edits++}; ${within}`), command),
    interface: (it, command) => save(it, `${original}\n/// An edit.\npub const EDIT: u32 = ${edits++};\n`, command),
  }
  for (const it of [tpkg, cargo, longWay]) it.checkOut()

  for (const command of workload.commands) {
    for (const it of [tpkg, cargo]) (save(it, original, command), kinds.body(it, command))
    const bodies = alternate([tpkg, cargo], 41, (it) => kinds.body(it, command))
    row(`\`${command}\`, a body edited`, bodies, `${bodies[0].length} turns`)

    for (const it of [tpkg, longWay]) kinds.interface(it, command)
    const interfaces = alternate([tpkg, longWay], 21, (it) => kinds.interface(it, command))
    row(`\`${command}\`, an item edited`, interfaces, `${interfaces[0].length} turns; against \`TPKG_RELINK=0\``)

    for (const [kind, edit] of Object.entries(kinds)) {
      edit(tpkg, command)
      const [turns] = alternate([tpkg], 7, (it) => {
        const latest = readFileSync(join(it.dir, file), 'utf8')
        it.checkOut()
        save(it, latest, command)
        return [edit(it, command), edit(it, command)]
      })
      const firstAndLater = [0, 1].map((i) => turns.map((it) => it[i]))
      const what = kind === 'body' ? 'a body' : 'an item'
      row(`\`${command}\`, ${what}, new checkout`, firstAndLater, `${turns.length} turns; against the second edit`)
    }
  }
}
