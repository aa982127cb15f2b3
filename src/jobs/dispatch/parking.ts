import type { SchedulerClient } from '../../native/scheduler-client.js'

/** The jobs that are to be set aside, or brought back. Only the last word on each is sent. */
export class Parking {
  private readonly changes = new Map<number, { shape: number; isParked: boolean }>()

  set(id: number, shape: number, isParked: boolean): void {
    this.changes.set(id, { shape, isParked })
  }

  sendTo(client: SchedulerClient): void {
    if (this.changes.size === 0) return
    const park: [number, number][] = []
    const unpark: typeof park = []
    for (const [id, { shape, isParked }] of this.changes) {
      if (isParked) park.push([id, shape])
      else unpark.push([id, shape])
    }
    this.changes.clear()
    if (park.length > 0) client.send({ park })
    if (unpark.length > 0) client.send({ unpark })
  }
}
