/** What one command has found out about the C tools, and has built with them. None of it depends on the Rust compiler. */
import { remembered } from '../base/memo'
import type { Session } from '../workcache/cache'
import { buildPart, type BuiltPart, type CPart } from './c-runtime'
import { identifyTool, type NativeTool } from './native'

export class NativeTools {
  private readonly tools = new Map<string, Promise<NativeTool>>()
  private readonly parts = new Map<CPart, Promise<BuiltPart | string>>()

  constructor(private readonly session: Session) {}

  identify(role: 'linker' | 'compiler', command: string[]): Promise<NativeTool> {
    return remembered(this.tools, `${role} ${command.join(' ')}`, () => identifyTool(this.session, role, command))
  }

  /** The part, or why it cannot be had. */
  part(part: CPart): Promise<BuiltPart | string> {
    return remembered(this.parts, part, async () => buildPart(this.session, part, await this.cc()))
  }

  private cc(): Promise<NativeTool> {
    return this.identify('linker', ['cc'])
  }
}
