export { MockClock, type MockClockOptions } from './tasks/mock-clock.js'
