// The same work over child_process IPC.
process.on('message', (/** @type {number | { count: number }} */ request) => {
  if (typeof request === 'number') process.send(request + 1)
  else sendFrom(0, request.count)
})

/** Sends in bursts and lets each drain, which is faster than one long loop. */
function sendFrom(/** @type {number} */ first, /** @type {number} */ count) {
  const last = Math.min(first + 1000, count) - 1
  for (let index = first; index < last; index++) process.send({ index, topic: 'tick' })
  process.send({ index: last, topic: 'tick' }, () => last + 1 < count && sendFrom(last + 1, count))
}
