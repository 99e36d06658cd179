import { expect, test } from 'vitest'
import { startTask } from '../../src/execute/schedule/task'

const LIBRARY: any = { type: 'compile', emit: 'link', crateTypes: ['lib'] }
const artifacts = (digest: string): any => ({ digest, ready: Promise.resolve() })
const stateOf = (promise: Promise<unknown>) =>
  Promise.race([
    promise.then(
      () => 'resolved',
      () => 'rejected',
    ),
    new Promise((resolve) => setImmediate(resolve, 'pending')),
  ])

function library(below = []): any {
  const controls: any = {}
  const work = (announce) => new Promise<any>((finish, fail) => Object.assign(controls, { announce, finish, fail }))
  const task = startTask(LIBRARY, below, work)
  const states = () => Promise.all([task.early, task.linkable, task.done].map(stateOf))
  void states()
  return { ...controls, ...task, states }
}

test('a library can be linked once all code below it is stored, by the digest that its result will have', async () => {
  const low = library()
  const high = library([low])
  high.announce('metadata', artifacts('metadata'))
  high.announce('code', artifacts('high'))
  high.finish(artifacts('high'))
  expect(await high.states()).toEqual(['resolved', 'pending', 'pending'])
  low.announce('code', artifacts('low'))
  expect(await high.states()).toEqual(['resolved', 'resolved', 'pending'])
  low.finish(artifacts('low'))

  const restored = library([low])
  restored.finish(artifacts('high'))
  expect([(await high.linkable).digest, (await high.done).digest]).toEqual(Array(2).fill((await restored.done).digest))
})

test('a library whose dependency fails is not done until its own work has ended', async () => {
  const low = library()
  const high = library([low])
  high.announce('code', artifacts('high'))
  low.fail(new Error('low'))
  expect(await high.states()).toEqual(['pending', 'rejected', 'pending'])
  high.finish(artifacts('high'))
  await expect(high.done).rejects.toThrow('low')
})
