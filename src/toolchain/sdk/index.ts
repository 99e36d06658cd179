/**
 * The kit that the linker and the system's libraries come from, on systems where `cc` does not tell of it. It is found as the
 * compilers find it, and through the reader, so that a change of kit is noticed by the next command.
 */
import { sha256 } from '../../files/hash'
import type { Context } from '../../inputs/context'
import { os } from '../../os'
import { describeMsvc } from './msvc'
import { describeXcode } from './xcode'

/** The same for the same kit, wherever it is installed. */
export function sdkIdentity(context: Context, sdk = os.sdk): string | undefined {
  return sdk && sha256(JSON.stringify((sdk === 'msvc' ? describeMsvc : describeXcode)(context)))
}
