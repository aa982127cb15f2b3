/** Something that happens at a time. */
export class Alarm {
  /** Its place in the heap, or -1 once it is out. */
  index = -1

  constructor(
    readonly at: number,
    readonly order: number,
    readonly target: { onAlarm(): void },
  ) {}

  precedes(other: Alarm): boolean {
    return this.at < other.at || (this.at === other.at && this.order < other.order)
  }
}

/** A binary heap with true removal, so that timeouts which never fire leave nothing behind. */
export class AlarmHeap {
  private readonly alarms: Alarm[] = []

  get first(): Alarm | undefined {
    return this.alarms[0]
  }

  add(alarm: Alarm): void {
    this.settle(alarm, this.alarms.length)
  }

  remove(alarm: Alarm): void {
    if (alarm.index < 0) return
    const last = this.alarms.pop()!
    if (last !== alarm) this.settle(last, alarm.index)
    alarm.index = -1
  }

  /** Moves the hole at `index` up or down to where `alarm` belongs. */
  private settle(alarm: Alarm, index: number): void {
    const { alarms } = this
    while (index > 0) {
      const parent = (index - 1) >> 1
      if (!alarm.precedes(alarms[parent]!)) break
      this.place(alarms[parent]!, index)
      index = parent
    }
    for (let child = 2 * index + 1; child < alarms.length; child = 2 * index + 1) {
      if (child + 1 < alarms.length && alarms[child + 1]!.precedes(alarms[child]!)) child++
      if (!alarms[child]!.precedes(alarm)) break
      this.place(alarms[child]!, index)
      index = child
    }
    this.place(alarm, index)
  }

  private place(alarm: Alarm, index: number): void {
    this.alarms[index] = alarm
    alarm.index = index
  }
}
