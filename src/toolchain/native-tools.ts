/** Identifies each linker and C compiler once for a command. */
import { remembered } from '../base/memo'
import type { Session } from '../workcache/cache'
import { identifyTool, type NativeTool } from './native'
import { buildPart, type RuntimePart } from './runtime-parts'

export class NativeTools {
  private readonly tools = new Map<string, Promise<NativeTool>>()

  constructor(private readonly session: Session) {}

  identify(role: 'linker' | 'compiler', command: string[]): Promise<NativeTool> {
    return remembered(this.tools, `${role} ${command.join(' ')}`, () => identifyTool(this.session, role, command))
  }

  /** The compiled tracer, or why it cannot be had. Each call looks it up again. */
  async tracerLibrary(): Promise<RuntimePart | string> {
    return buildPart(this.session, 'tracer', await this.identify('linker', ['cc']))
  }

  async confiner(): Promise<RuntimePart | string> {
    return buildPart(this.session, 'confiner', await this.identify('linker', ['cc']))
  }
}
