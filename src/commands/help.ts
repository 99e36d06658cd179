/** oclif's help, with the commands grouped by purpose on its first page. */
import { Help, type Command } from '@oclif/core'
import { COMMAND_GROUPS } from './index'

export class GroupedHelp extends Help {
  protected override showRootHelp(): Promise<void> {
    const [commands, topics] = [this.sortedCommands, this.sortedTopics]
    const names = [...new Set(commands.map(({ id }) => firstWord(id)))]
    const grouped = Object.entries(COMMAND_GROUPS).map(([title, own]): [string, string[]] => [
      title,
      [...new Set(Object.keys(own).map(firstWord))],
    ])
    // The commands of oclif's plug-ins go with the last group.
    grouped.at(-1)?.[1].push(...names.filter((name) => !grouped.some(([, own]) => own.includes(name))))
    const summaryOf = (name: string): string | undefined => {
      const command: Command.Loadable | undefined = commands.find(({ id }) => id === name)
      return command ? this.summary(command) : topics.find((topic) => topic.name === name)?.description
    }
    const width = Math.max(...names.map(({ length }) => length))
    this.log(`${this.formatRoot()}\n`)
    for (const [title, own] of grouped) {
      const rows = own.map((name) => [name.padEnd(width), summaryOf(name)])
      this.log(`${this.section(title.toUpperCase(), this.renderList(rows, { indentation: 2, spacer: '\n' }))}\n`)
    }
    return Promise.resolve()
  }
}

function firstWord(id: string): string {
  return id.replace(/[: ].*/, '')
}
