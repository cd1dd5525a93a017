/** What messages say of a built-in advice, whose class and hooks the user did not write. */
export interface BuiltInFacts {
  /** The name of its decorator. */
  readonly name: string;
  /** The module that provides it, unless `AdvisorModule` does. */
  readonly moduleName?: string;
  /** The user's own code that its hooks call. */
  readonly callsInto: string;
}

const byAdvice = new WeakMap<object, BuiltInFacts>();

export function noteBuiltIn(advice: object, facts: BuiltInFacts): void {
  byAdvice.set(advice, facts);
}

export function builtInFactsOf(advice: unknown): BuiltInFacts | undefined {
  return byAdvice.get(advice as object);
}
