export type GeneratorVerb = 'next' | 'throw' | 'return';

/** Routes each step of a generator through `step`, in place, so that it keeps its identity and kind. */
export function interceptSteps(
  generator: object,
  step: (resume: () => unknown, verb: GeneratorVerb, input: unknown) => unknown,
): void {
  for (const verb of ['next', 'throw', 'return'] as const) {
    const resume = (generator as Generator)[verb].bind(generator) as (input: unknown) => unknown;
    Object.defineProperty(generator, verb, {
      value: (input: unknown) => step(() => resume(input), verb, input),
      configurable: true,
      writable: true,
    });
  }
}
