import { TpkgError } from '../base/errors'
import { hasFeatureFlags, type FeatureOptions } from '../cargo/features'
import type { PackageSelection } from '../cargo/selection'
import type { Context } from '../inputs/context'
import { permissionsFor } from '../pipeline/build-settings'
import type { PackageOptions } from '../pipeline/options'
import { withOwnPackages } from '../pipeline/session'
import type { LookupOptions } from '../plan/project'
import type { PublishChoices, PublishedCrate } from '../publish/publish'
import type { LockOptions, ProjectOptions } from './dependencies'

export interface PublishOptions
  extends
    PackageOptions,
    ProjectOptions,
    LockOptions,
    PublishChoices,
    FeatureOptions,
    PackageSelection,
    Pick<LookupOptions, 'registry'> {}

export interface PublishResult {
  crates: PublishedCrate[]
  /** False after a dry run. */
  published: boolean
}

export function publish(context: Context, options: PublishOptions): Promise<PublishResult> {
  const { dryRun, allowDirty, noVerify } = options
  return withOwnPackages(context, options, async (project, roots) => {
    const single = roots.find(({ file }) => file !== undefined)
    if (single)
      throw new TpkgError('usage', `\`${single.id}\` is a single file`, {
        hint: 'give it a directory, as its `main.rs`',
      })
    const plain = roots.filter(({ kind }) => kind === 'plain')
    if (plain.length > 0 && (hasFeatureFlags(options) || options.package?.length))
      throw new TpkgError('usage', '--features and --package are for Cargo packages')
    if (plain.length < roots.length && roots.length > 1)
      throw new TpkgError('usage', 'a Cargo package is published by itself', {
        hint: 'name it, or the plain packages, alone',
      })
    if (!noVerify && (await permissionsFor(project, roots)))
      throw new TpkgError('cannot-confine', 'Cargo would build what it has packed, and it confines nothing', {
        hint: 'run `tpkg test`, and then pass --no-verify',
      })
    const { publishCargo, publishPlain } = await import('../publish/publish')
    const choices = { dryRun, allowDirty, noVerify }
    const crates = await (roots[0]?.kind === 'cargo'
      ? publishCargo(project, roots[0], choices)
      : publishPlain(project, plain, choices))
    return { crates, published: !dryRun }
  })
}
