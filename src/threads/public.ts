export { fromThread, type ThreadCalls } from './from-thread.js'
export { type OwnedThreadToken, type ThreadToken, threadToken } from './thread-token.js'
export { threadLimiter, toThread } from './to-thread.js'
