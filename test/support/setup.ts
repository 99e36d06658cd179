// Vitest fails a run if a worker has not read the answer to one of its messages within a minute. A worker reads nothing
// while a test waits for a program synchronously, and Vitest does not turn the event loop between two such tests.
// With this pause the minute holds for each test and not for a whole file. A test that may take longer must await.
import { setTimeout as sleep } from 'node:timers/promises'
import { beforeEach } from 'vitest'

beforeEach(() => sleep(10))
