import type { AdviceClass, Hook as CallHook } from '../engine/advice.js';

type OptionsIn<Instance, Hook extends string> = Hook extends keyof Instance
  ? NonNullable<Instance[Hook]> extends (first: infer First, ...rest: never[]) => unknown
    ? First extends { readonly options: infer Options }
      ? Options
      : unknown
    : unknown
  : unknown;

/** The options that an advice takes, read from the parameters of its hooks. */
export type OptionsOf<Instance> = OptionsIn<Instance, 'prepare'> &
  OptionsIn<Instance, 'before'> &
  OptionsIn<Instance, 'around'> &
  OptionsIn<Instance, 'aroundRun'> &
  OptionsIn<Instance, 'after'> &
  OptionsIn<Instance, 'afterThrowing'> &
  OptionsIn<Instance, 'afterFinally'>;

type ArgsIn<Instance, Hook extends string> = Hook extends keyof Instance
  ? NonNullable<Instance[Hook]> extends (first: infer First, ...rest: never[]) => unknown
    ? [First] extends [{ readonly args: infer Args extends readonly unknown[] }]
      ? readonly unknown[] extends Args
        ? never
        : Args
      : never
    : never
  : never;

/** The arguments that an advice's hooks declare. */
export type ArgsNeededBy<Instance> = [ArgsIn<Instance, CallHook | 'aroundRun'>] extends [never]
  ? readonly unknown[]
  : ArgsIn<Instance, CallHook | 'aroundRun'>;

/** The options as a parameter list: they may be left out only if the advice needs none of them. */
export type OptionsThen<Options, Rest extends unknown[] = [], Given = Options> = undefined extends Options
  ? [options?: Given, ...Rest]
  : Record<never, never> extends Options
    ? [options?: Given, ...Rest]
    : [options: Given, ...Rest];

/** An advice class, or `forwardRef(() => TheClass)`. Nest's `forwardRef` loses the type, and so the check. */
export type AdviceOrRef<Instance extends object> =
  AdviceClass<Instance> | { forwardRef: () => AdviceClass<Instance> };
