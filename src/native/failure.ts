import { GrainError } from './grain-error.js'

/** An address, a key or a peer could not be used. */
export class ConnectionError extends GrainError {
  static {
    this.identify('ConnectionError')
  }

  constructor(
    message: string,
    /** Whether trying again cannot help: a wrong address, key or version. */
    readonly permanent: boolean,
  ) {
    super(message)
  }
}

/** Awaits one of the addon's network operations, and turns its failure into our class. */
export async function connecting<T>(operation: () => Promise<T>): Promise<T> {
  try {
    return await operation()
  } catch (error) {
    const { message, code } = error as Error & { code?: string }
    throw new ConnectionError(message, code === 'InvalidArg')
  }
}
