import { examine } from '../doctor/examine'
import type { Finding } from '../doctor/finding'
import type { Context } from '../inputs/context'

export interface DoctorResult {
  findings: Finding[]
  /** 65 if any finding is a problem, and else 0. */
  exitCode: number
}

export async function doctor(context: Context): Promise<DoctorResult> {
  const findings = await examine(context)
  return { findings, exitCode: findings.some(({ status }) => status === 'problem') ? 65 : 0 }
}
