import { aClass } from '../decorators/advice-reference.js';
import { aCallbackErrorMode } from '../decorators/placement.js';
import type { CallbackError } from '../errors/callback.error.js';
import type { ClassifyError } from '../errors/error-classifier.js';
import type { AdviceClass, CallbackErrorMode } from '../engine/advice.js';
import type { Origin } from '../reflect/origin.js';
import type { Class } from '../reflect/objects.js';
import {
  aBoolean,
  aFunction,
  anObject,
  aSyncFunction,
  either,
  listOf,
  oneOf,
  rule,
  type Rules,
} from '../options/option-rules.js';
import type { TransactionBoundary } from '../transactions/listed-boundaries.js';
import type { Pointcut } from './declared/pointcut.js';

/** What any module may add with `AdvisorModule.forFeature`. */
export interface AdvisorFeatureOptions {
  /** Classes made with `new`, such as entities, that get this app's advice. */
  classes?: readonly Class[];
  /** Advice for every class and method that matches. */
  pointcuts?: readonly Pointcut[];
  /** Methods, as `Class#method`, whose order of advice is meant. They get no warning about it. */
  intendedOrder?: readonly string[];
}

export interface CoreOptions extends AdvisorFeatureOptions {
  /** What a failing hook does: `'throw'` (the default) fails the call, `'log'` logs and lets it go on. */
  callbackErrors?: CallbackErrorMode;
  /** Error classes that reach the caller unchanged from any hook or callback, as Nest's own exceptions do. */
  passErrors?: readonly Class[];
  /** Told of every `CallbackError` once, whether it is thrown or logged. Its own failure is logged. */
  onCallbackError?: (error: CallbackError) => unknown;
  /**
   * Says whose fault an error is. `'caller'`: it is not retried, not counted by a circuit, and gets no fallback.
   * `'temporary'`: the opposite in all three. `undefined` leaves it to the library. A decorator's `when` comes first.
   */
  classifyError?: ClassifyError;
  /** `false` leaves out the global `CallbackErrorFilter`. */
  filter?: boolean;
  /** Switches off all advice and callbacks, or the advice listed, even if it is `required`. */
  disable?: boolean | readonly AdviceClass[];
  /**
   * Follows the app's database transactions, so that the built-ins and `afterCommit` are right inside them. `true` follows
   * those of nestjs-cls, TypeORM and Prisma. A list follows those too, and the app's own methods that it names.
   */
  transactions?: boolean | readonly TransactionBoundary[];
  /**
   * What happens on a version of Nest whose internals differ. `'fail'` (the default) fails the bootstrap. `'degrade'` advises
   * the singletons, and warns once of what is lost. `required` advice that could be skipped still fails the bootstrap.
   */
  onUnsupportedNest?: 'fail' | 'degrade';
}

const aMethodName = rule(
  'a name such as "Bank#deposit"',
  (value) => typeof value === 'string' && /^[^#\s]+#./.test(value),
);

export const FEATURE_RULES: Rules<AdvisorFeatureOptions> = {
  classes: listOf(aClass),
  pointcuts: listOf(anObject),
  intendedOrder: listOf(aMethodName),
};

export const CORE_RULES: Rules<CoreOptions> = {
  ...FEATURE_RULES,
  callbackErrors: aCallbackErrorMode,
  passErrors: listOf(aClass),
  onCallbackError: aFunction,
  classifyError: aSyncFunction,
  filter: aBoolean,
  disable: either(aBoolean, listOf(aClass)),
  transactions: either(aBoolean, rule('a list, such as [{ provider, method, nested }]', Array.isArray)),
  onUnsupportedNest: oneOf('fail', 'degrade'),
};

/** The token under which each `forRoot` and `forFeature` provides its `Contribution`. */
export const CONTRIBUTION = Symbol('AdvisorModule options');

/** What one `forRoot`, `forRootAsync` or `forFeature` adds to the app's settings. */
export interface Contribution {
  readonly options: CoreOptions;
  /** App-wide default options, by advice. */
  readonly defaults?: ReadonlyMap<AdviceClass, unknown>;
  readonly origin: Origin;
}
