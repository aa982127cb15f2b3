type Method = (this: unknown, ...args: unknown[]) => unknown

/**
 * Makes each method of a public class say what is wrong when it is called without its object, as
 * in `n.startSoon(sender.send, 1)`. Call it in a static block. `holder` is what the message calls
 * an instance, and the methods in `except` need none.
 */
export function explainUnboundCalls(
  type: { readonly prototype: object },
  holder: string,
  except: readonly string[] = [],
): void {
  const { prototype } = type
  for (const name of Object.getOwnPropertyNames(prototype)) {
    const method: unknown = Object.getOwnPropertyDescriptor(prototype, name)!.value
    if (typeof method !== 'function' || name === 'constructor' || except.includes(name)) continue
    // The computed key gives the new method the old one's name.
    const { [name]: checked } = {
      [name](this: unknown, ...args: unknown[]): unknown {
        if (this instanceof (type as typeof Object)) return (method as Method).apply(this, args)
        throw new TypeError(
          `${holder}.${name} was called without its ${holder}, as happens when a method is passed ` +
            `on its own. Pass \`(...args) => ${holder}.${name}(...args)\` instead.`,
        )
      },
    }
    Reflect.set(prototype, name, checked)
  }
}
