import type { ResourceKind, UnitId } from '../../native/protocol.js'
import { showValue, warnOfStrayOptions } from '../../tasks/index.js'
import { Resource, type ResourceName } from './resource.js'

/** Rust holds amounts in millionths. */
const LARGEST_AMOUNT = 1e12
const MOST_UNITS = 2 ** 20
const RESERVED = /^(cores|memory|gpus|capacity|node|wtime|token)$/i

/** The call that each kind of resource takes. */
export interface ResourceMakers {
  amount: (amount: number) => Resource
  ids: (countOrIds: number | readonly UnitId[]) => Resource
  tag: (value?: string) => Resource
}

/** Makes resources of one name, and is the key to `Resource.get`. */
export type ResourceDefinition<Kind extends ResourceKind> = ResourceMakers[Kind] &
  ResourceName<Kind>

function expectAmount(amount: unknown, title: string, largest: number): asserts amount is number {
  if (typeof amount !== 'number') {
    throw new TypeError(`${title} needs a number, but got ${showValue(amount)}.`)
  }
  if (!(amount >= 0 && amount <= largest)) {
    throw new RangeError(`${title} needs an amount from 0 to ${largest}, but got ${amount}.`)
  }
}

export function amountOf(name: string, title: string, amount: unknown): Resource {
  expectAmount(amount, title, LARGEST_AMOUNT)
  return new Resource([{ name, kind: 'amount', amount }])
}

function isUnitId(id: unknown): boolean {
  return typeof id === 'string' ? id !== '' : Number.isSafeInteger(id) && (id as number) >= 0
}

export function unitsOf(name: string, title: string, units: unknown): Resource {
  if (!Array.isArray(units)) {
    expectAmount(units, title, MOST_UNITS)
    if (units > 1 && !Number.isInteger(units)) {
      throw new RangeError(`${title} needs a whole number, or a fraction of one, but got ${units}.`)
    }
    return new Resource([{ name, kind: 'ids', amount: units }])
  }
  const ids = [...units] as UnitId[]
  if (!ids.every(isUnitId) || new Set(ids).size < ids.length) {
    throw new RangeError(
      `${title} needs distinct ids, each a whole number from 0 or a string, but got ${showValue(ids)}.`,
    )
  }
  if (ids.every((id) => typeof id === 'number')) ids.sort((a, b) => a - b)
  return new Resource([{ name, kind: 'ids', amount: ids.length, ids }])
}

export function tagOf(title: string, value: unknown): Resource {
  if (value !== undefined && (typeof value !== 'string' || value === '')) {
    throw new TypeError(`${title} needs a string that is not empty, but got ${showValue(value)}.`)
  }
  const name = value === undefined ? title : `${title}(${value.toWellFormed()})`
  return new Resource([{ name, kind: 'tag', amount: 1 }])
}

/**
 * A resource of your own, matched like the built-in ones. An `amount` is used up while a job
 * runs, `ids` are distinct units of which a job gets some, and a `tag` is only had or not had.
 *
 * @example
 * const Licence = defineResource('licence', 'amount')
 * await run(() => solve.with(Licence(1))(model), { local: Cores(4).and(Licence(2)) })
 */
export function defineResource<Kind extends ResourceKind>(
  name: string,
  kind: Kind,
): ResourceDefinition<Kind> {
  warnOfStrayOptions(arguments[2], 'defineResource')
  if (
    typeof name !== 'string' ||
    !/^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(name) ||
    RESERVED.test(name)
  ) {
    throw new TypeError(
      `A resource's name must be a word that no built-in resource has, but got ${showValue(name)}.`,
    )
  }
  const makers: ResourceMakers = {
    amount: (amount) => amountOf(name, name, amount),
    ids: (units) => unitsOf(name, name, units),
    tag: (value) => tagOf(name, value),
  }
  if (!Object.hasOwn(makers, kind)) {
    throw new TypeError(
      `A resource's kind is 'amount', 'ids' or 'tag', but got ${showValue(kind)}.`,
    )
  }
  const make = (value: never, extra?: unknown): Resource => {
    warnOfStrayOptions(extra, name)
    return makers[kind](value)
  }
  return Object.assign(make as ResourceMakers[Kind], { resourceName: name, kind })
}
