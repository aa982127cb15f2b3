// The three ways to call another actor, each tied to the caller's scope.
import { Kind } from '../../native/actor-hub.js'
import {
  type Cancelled,
  checkpoint,
  currentCancellation,
  holdClock,
  mergeErrors,
  park,
  Scope,
  throwIfCancelled,
} from '../../tasks/index.js'
import { isFallout } from '../errors.js'
import type { Link } from '../link/link.js'
import type { Target } from '../link/target.js'
import { Call } from './call.js'
import { termsOf } from './stream.js'
import type { CallerContext, ReceiveStream, StreamOptions } from './types.js'

/** If cancelled, it waits for the callee's cleanup, and still gives a result or a real error. */
export function callFunction(
  link: Link,
  target: Target,
  args: readonly unknown[],
): Promise<unknown> {
  return park(target.name, (wakeup) => {
    const call = new Call(link, Kind.StartCall, target, args)
    const hold = holdClock()
    let cancellation: Cancelled | undefined
    call.onEnd = (outcome) => {
      hold.release()
      if (outcome.status === 'returned') wakeup.resolve(outcome.value)
      else wakeup.reject(call.failure ? outcome.error : cancellation)
    }
    return (cancelled) => {
      cancellation = cancelled
      call.cancel()
      return 'deferred'
    }
  })
}

/** Runs `body` with what a generator yields. Its error is thrown by the read that reaches it. */
export async function callGenerator<T>(
  link: Link,
  target: Target,
  args: readonly unknown[],
  body: (stream: ReceiveStream<unknown>) => T | PromiseLike<T>,
  options: StreamOptions | undefined,
): Promise<T> {
  const terms = termsOf(options)
  throwIfCancelled()
  const call = new Call(link, Kind.StartGenerator, target, args)
  const { stream } = call
  stream.open(terms)
  stream.outlet.refuse(() => new TypeError("A generator's stream is one-way. Use a context."))
  return attend(
    call,
    async () => {
      await call.started()
      return body(stream)
    },
    // The body has dealt with an error that it was given, and needs no news of a later stop.
    (error) => !stream.failureDelivered && !isFallout(error),
  )
}

/** Runs `body` beside a context's function. An error or a cancel of either ends the other. */
export async function callContext<T>(
  link: Link,
  target: Target,
  args: readonly unknown[],
  body: (context: CallerContext, first: unknown) => T | PromiseLike<T>,
): Promise<T> {
  throwIfCancelled()
  const call = new Call(link, Kind.StartContext, target, args)
  const context: CallerContext = {
    peer: link.peer,
    get canceller() {
      return call.canceller
    },
    openStream: (use, options) => call.stream.use(use, options),
    result: () => call.result(),
    async cancel() {
      call.cancel()
      await call.wait()
    },
  }
  return attend(
    call,
    async (scope) => {
      call.onEnd = () => call.failure && scope.cancel()
      const first = await call.started()
      if (call.failure) await checkpoint()
      const value = await body(context, first)
      // The function may be waiting for a stream that the body never opened.
      call.stream.close()
      if (call.outcome === undefined) await call.wait()
      return value
    },
    () => true,
  )
}

/** Runs `body`, then sees the dialogue to its end, and throws the errors of both in order. */
async function attend<T>(
  call: Call,
  body: (scope: Scope) => Promise<T>,
  isNews: (remoteError: unknown) => boolean,
): Promise<T> {
  const scope = Scope.open()
  const hold = holdClock()
  const [own] = await Promise.allSettled([scope.run(() => body(scope))])
  const remoteEndedFirst = call.outcome !== undefined
  call.cancel()
  call.stream.shut()
  await call.ended
  await scope.close()
  hold.release()

  const { failure } = call
  const outer = currentCancellation()
  // A body that has itself cancelled the actor, and then ended well, needs no error to say so.
  const isOwnDoing = own.status === 'fulfilled' && call.canceller?.uid === call.link.host.id.uid
  const expected = isOwnDoing || (outer !== undefined && isFallout(failure?.error))
  const errors = failure && !expected && isNews(failure.error) ? [failure.error] : []
  if (own.status === 'rejected' && scope.cancellationIn(own.reason) === undefined) {
    const isEcho = errors.length > 0 && call.stream.isHangUp(own.reason)
    if (!isEcho) errors.splice(remoteEndedFirst ? errors.length : 0, 0, own.reason)
  }
  errors.push(...scope.takeStranded())
  if (errors.length > 0) throw mergeErrors(errors)
  if (own.status === 'rejected') throw outer ?? own.reason
  return own.value
}
