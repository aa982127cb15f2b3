// These files are compiled, never run: a wrong inference is an error of the compiler's.

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

/** `typeOf(value).is<T>()` compiles only if the value's type is exactly `T`, which `any` is not. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [actual: Actual]): void
}

// @ts-expect-error -- the check itself can fail
typeOf(JSON.parse('1')).is<number>()
