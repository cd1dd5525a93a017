import type { Observable, Subject } from 'rxjs';
import type { AroundCall, Call, CallbackErrorMode, Hook } from '../engine/advice.js';
import type { Key } from '../reflect/objects.js';

// The helper types are not exported. TypeScript then spells them out in a user's declaration file, which could not import them.

type AnyFunction = (...args: never[]) => unknown;

/** Options of a callback. */
export interface CallbackOptions<Static extends boolean = boolean> {
  /** The names are those of static methods of the class. */
  static?: Static;
  /** Overrides the module's `callbackErrors` for this callback. */
  callbackErrors?: CallbackErrorMode;
  /** Whatever the callback throws is logged, even an `HttpException`, and later callbacks run. Not for `around`. */
  passive?: boolean;
}

/** Options of an `after` callback. */
export interface AfterOptions<Static extends boolean = boolean> extends CallbackOptions<Static> {
  /** At most one run per interval and receiver. The first call runs at once; the last runs when the interval ends. */
  throttleMs?: number;
}

type OptionsOf<Kind extends Hook, Static extends boolean> = Kind extends 'after'
  ? AfterOptions<Static>
  : Kind extends 'around'
    ? Omit<CallbackOptions<Static>, 'passive'>
    : CallbackOptions<Static>;

/** What was attached. */
export interface CallbackHandle {
  /** Detaches it. Calls under way are not disturbed, and a second `remove` does nothing. */
  remove(): void;
}

/** Whose methods are meant: a class's instances, the class itself with `static`, or the one object. */
type Receiver<Target, Static extends boolean> = Static extends true
  ? Target
  : Target extends abstract new (...args: never[]) => infer Instance
    ? Instance
    : Target extends AnyFunction | { prototype: object }
      ? Target extends { prototype: infer Instance }
        ? Instance
        : Target
      : Target;

/** One name or several. The types cannot tell a setter from a plain property, so both compile. */
type Names<Name> = Name | readonly Name[];

type NameOf<Subject> = Exclude<keyof Subject, number | 'prototype'>;

type ArgsOf<Member> = Member extends (...args: infer Args) => unknown ? Args : [value: Member];

/** What the method returns. */
type ReturnOf<Member> = Member extends (...args: never[]) => infer Result ? Result : unknown;

/** What `after` gets: the settled value, the last one emitted, or a generator's return value. */
type SettledOf<Result> =
  Result extends Promise<infer Value>
    ? Value
    : Result extends Observable<infer Value>
      ? Result extends Pick<Subject<never>, 'next'>
        ? Result
        : Value | undefined
      : Result extends Generator<unknown, infer End> | AsyncGenerator<unknown, infer End>
        ? End
        : Result;

/** For other files, so that `SettledOf` itself stays unexported. */
export type Settled<Result> = SettledOf<Result>;

/** The call that a callback gets, typed from its target and the names. */
export interface CallbackCall<Subject, Name extends keyof Subject> extends Omit<Call, 'target' | 'args'> {
  /** The receiver. */
  readonly target: Subject;
  /** The arguments. */
  readonly args: Readonly<ArgsOf<Subject[Name]>>;
}

/** The call that an `around` callback gets. */
export interface AroundCallbackCall<Subject, Name extends keyof Subject> extends CallbackCall<Subject, Name> {
  /** Runs the callbacks further in and the method, with these arguments or the call's own. Repeatable. */
  proceed(this: object, args?: Readonly<ArgsOf<Subject[Name]>>): ReturnOf<Subject[Name]>;
}

/** What a callback of each kind takes, for the methods `Name` of `Subject`. */
interface Callback<Subject, Name extends keyof Subject> {
  before: (call: CallbackCall<Subject, Name>) => unknown;
  around: (call: AroundCallbackCall<Subject, Name>) => ReturnOf<Subject[Name]>;
  after: (call: CallbackCall<Subject, Name>, result: SettledOf<ReturnOf<Subject[Name]>>) => unknown;
  afterThrowing: (call: CallbackCall<Subject, Name>, error: unknown) => unknown;
  afterFinally: (call: CallbackCall<Subject, Name>) => unknown;
}

/**
 * A string or a symbol says nothing of types, so the callback may declare its own. These are methods, whose parameters
 * TypeScript lets a function narrow.
 */
interface TokenCallback {
  before(call: Call): unknown;
  around(call: Call & { proceed(args?: readonly unknown[]): unknown }): unknown;
  after(call: Call, result: unknown): unknown;
  afterThrowing(call: Call, error: unknown): unknown;
  afterFinally(call: Call): unknown;
}

/** `target` is a class, for its instances and its subclasses', an injection token, or one object. */
export type Attach<Kind extends Hook> = ((
  token: Key,
  methods: Names<Key>,
  callback: TokenCallback[Kind],
  options?: OptionsOf<Kind, false>,
) => CallbackHandle) &
  (<Target extends object, Name extends NameOf<Receiver<Target, Static>>, Static extends boolean = false>(
    target: Target,
    methods: Names<Name>,
    callback: NoInfer<Callback<Receiver<Target, Static>, Name>[Kind]>,
    options?: OptionsOf<Kind, Static>,
  ) => CallbackHandle);

/** The names that `Advisor#advise` takes: those of static methods too. */
export type AdvisedNames<Target> =
  (Target extends Key ? Names<Key> : never) | Names<NameOf<Receiver<Target, false>>> | Names<NameOf<Target>>;

/** The type of `@Before` and its like. */
export type CallbackDecorator<Kind extends Hook> = <
  Target extends object | Key,
  Static extends boolean = false,
  Name extends NameIn<Target, Static> = NameIn<Target, Static>,
>(
  target: Target,
  methods: Names<Name>,
  options?: OptionsOf<Kind, Static>,
) => [Target] extends [Untyped] ? MethodDecorator : DecoratorOf<Kind, SubjectOf<Target, Static>, Name>;

/** Nest's `forwardRef` loses the class's type, and a string or a symbol has none. With those, any method compiles. */
type Untyped = string | symbol | { forwardRef: unknown };

type NameIn<Target, Static extends boolean> = Target extends Untyped ? Key : NameOf<Receiver<Target, Static>>;

/** As `Receiver`, but a generic class fits any type arguments, as its `prototype` does. */
type SubjectOf<Target, Static extends boolean> = Static extends false
  ? Target extends { prototype: infer Instance }
    ? unknown extends Instance
      ? Receiver<Target, false>
      : Instance
    : Target
  : Target;

/**
 * One call for each name, so that a method may take either a union of calls or a call with a union of names. `proceed` is
 * ruled out by name, for projects without `strictFunctionTypes`.
 */
type CallOf<Kind extends Hook, Subject, Name> = Name extends keyof Subject
  ? Kind extends 'around'
    ? AroundCallbackCall<Subject, Name> & AroundCall
    : CallbackCall<Subject, Name> & { proceed?: never }
  : never;

/** What `after` gets. It is `never`, which fits any parameter, where the types cannot tell. */
type ResultOf<Result> = unknown extends Result
  ? never
  : Result extends PromiseLike<unknown>
    ? unknown extends Awaited<Result>
      ? never
      : Result extends Promise<infer Value>
        ? Value
        : never
    : SettledOf<Result>;

/**
 * A decorator for a method that fits as this kind of callback. The second signature admits a wider return type, and
 * keeps the whole a `MethodDecorator`. It is spelt out through `infer`, so that a declaration file needs no private name.
 */
type DecoratorOf<Kind extends Hook, Subject, Name> = [
  CallOf<Kind, Subject, Name>,
  Kind extends 'after' ? ResultOf<ReturnOf<Subject[Name & keyof Subject]>> : never,
  Kind extends 'around' ? ReturnOf<Subject[Name & keyof Subject]> : unknown,
] extends [infer TheCall, infer Outcome, infer Returned]
  ? {
      (
        holder: object,
        key: string | symbol,
        method: {
          value?: Kind extends 'after' | 'afterThrowing'
            ? (call: TheCall, outcome: Outcome) => Returned
            : (call: TheCall) => Returned;
        },
      ): void;
      <Wider>(
        holder: [Returned] extends [Wider] ? object : never,
        key: string | symbol,
        method: { value?: (call: TheCall) => Wider },
      ): void;
    }
  : never;
