// What is released must keep working. Lines may be added to these snapshots; none may change or go.
import { readFileSync } from 'node:fs'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { PROJECT } from '../support/sandbox'

test('the commands and their flags', async () => {
  const { commands } = JSON.parse(readFileSync(`${PROJECT}/oclif.manifest.json`, 'utf8'))
  const lines = Object.values<any>(commands).map(({ id, flags }) => {
    const names = Object.values<any>(flags).map(
      ({ name, char, type }) => `--${name}${char ? `/-${char}` : ''}${type === 'option' ? '=' : ''}`,
    )
    return `${id}: ${names.sort().join(' ')}\n`
  })
  await expect(lines.sort().join('')).toMatchFileSnapshot('commands.snap')
})

test('the exported names and their types', async () => {
  const entry = `${PROJECT}/dist/types/index.d.ts`
  const program = ts.createProgram([entry], { strict: true, types: [], skipLibCheck: true })
  const checker = program.getTypeChecker()
  const text = (type) =>
    checker
      .typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.InTypeAlias)
      .replace(/import\(".*?"\)\./g, '')
  const members = (type) =>
    type
      .getProperties()
      .map((it) => `${it.name}: ${text(checker.getTypeOfSymbol(it))}`)
      .sort()

  const lines = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!)
    .map((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      const declared = checker.getDeclaredTypeOfSymbol(symbol)
      if (!(symbol.flags & ts.SymbolFlags.Type)) return `${exported.name}: ${text(checker.getTypeOfSymbol(symbol))}\n`
      const parts = declared.isUnion() ? declared.types.map(text).sort() : members(declared)
      return `${exported.name} { ${parts.join('; ')} }\n`
    })
  await expect(lines.sort().join('')).toMatchFileSnapshot('api.snap')
})
