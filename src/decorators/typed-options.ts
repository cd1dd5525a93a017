import type { Observable } from 'rxjs';
import type { Call } from '../engine/advice.js';
import type { Settled } from './callback.types.js';
import type { OptionsFrom } from './options-from.js';
import type { Placement } from './placement.js';
import type { OptionsThen } from './advice-types.js';

// A decorator call has a contextual type, so a factory can infer the `Member` that it sits on and its `Holder`.
// Where there is none, as on a class or in a constant, they are `Unknown`, and the types are those of a plain `Call`.

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only `any` fits every descriptor
export type Unknown = any;

type IsUnknown<Type> = unknown extends Type ? true : false;

/** The arguments and result of each of up to four overloads. */
type Signatures<Member> = Member extends {
  (...args: infer A1): infer R1;
  (...args: infer A2): infer R2;
  (...args: infer A3): infer R3;
  (...args: infer A4): infer R4;
}
  ? [A1, R1] | [A2, R2] | [A3, R3] | [A4, R4]
  : [readonly unknown[], Member];

export type ArgsOfMember<Member> =
  IsUnknown<Member> extends true ? readonly unknown[] : Readonly<Signatures<Member>[0]>;

/** What a method returns, or an accessor's value. */
export type ReturnOfMember<Member> = IsUnknown<Member> extends true ? unknown : Signatures<Member>[1];

type Outcome<Returned> = Returned extends PromiseLike<infer Value> ? Value : Settled<Returned>;

/** What an `after` hook gets. */
export type ResultOfMember<Member> = Outcome<ReturnOfMember<Member>>;

type Kept<Returned> = Returned extends Observable<infer Value> ? Value[] : Awaited<Returned>;

/** What a cache keeps: for an Observable, all its values. */
export type KeptOfMember<Member> = Kept<ReturnOfMember<Member>>;

/** A class decorator is given the class, and its methods' receiver is an instance. */
type TargetOf<Member, Holder> =
  IsUnknown<Holder> extends true
    ? object
    : IsUnknown<Member> extends true
      ? Holder extends { prototype: infer Instance }
        ? Instance
        : Holder
      : Holder;

/** A call of the decorated method, with its own types. */
export interface MethodCall<Member, Holder> extends Omit<Call, 'args' | 'target'> {
  /** The receiver. */
  readonly target: Extract<TargetOf<Member, Holder>, object>;
  /** The arguments. */
  readonly args: ArgsOfMember<Member>;
}

/** Turns a plain `Call` parameter into a `MethodCall`. A `Call` with options or arguments of its own stays as it is. */
type TypedParameter<Given, Member, Holder> =
  IsUnknown<Given> extends true
    ? Given
    : [Given, Call] extends [Call, Given]
      ? MethodCall<Member, Holder>
      : Given;

type TypedParameters<Given extends unknown[], Member, Holder> = {
  [At in keyof Given]: TypedParameter<Given[At], Member, Holder>;
};

type TakesCall<Given extends unknown[]> = {
  [At in keyof Given]: IsUnknown<Given[At]> extends true
    ? false
    : [Given[At], Call] extends [Call, Given[At]]
      ? true
      : false;
}[number];

/** As a method, so that a parameter may also be annotated more narrowly than the method's own type. */
type TypedFunction<Option, Member, Holder> = Option extends (...given: infer Given) => infer Answer
  ? true extends TakesCall<Given>
    ? { option(...given: TypedParameters<Given, Member, Holder>): Answer }['option']
    : Option
  : Option;

/** The options of an advice, with each function that takes a `Call` typed for the decorated method. */
export type TypedOptions<Options, Member, Holder> = Options extends
  (abstract new (...args: never[]) => unknown) | ((...args: never[]) => unknown)
  ? Options
  : Options extends object
    ? { [Name in keyof Options]: TypedFunction<Options[Name], Member, Holder> }
    : Options;

/** What a decorator takes. */
export type DecoratorArguments<
  Options,
  Member,
  Holder,
  Typed = TypedOptions<Options, Member, Holder>,
> = OptionsThen<Options, [placement?: Placement], NoInfer<Typed | OptionsFrom<Typed>>>;

/**
 * `DecoratorArguments` where the option `Name` takes the method's result and then the call. `TypedOptions` cannot type
 * that option: it examines each parameter, which TypeScript puts off while the result has a type parameter.
 */
export type ArgumentsWithResult<
  Options,
  Name extends keyof Options,
  Result,
  Member,
  Holder,
> = DecoratorArguments<
  Options,
  Member,
  Holder,
  TypedOptions<Omit<Options, Name>, Member, Holder> & {
    [Key in Name]?: {
      option(result: Result, call: MethodCall<Member, Holder>): ReturnOfMember<NonNullable<Options[Name]>>;
    }['option'];
  }
>;

/** More arguments may follow those that an advice needs. */
type Fitting<Needed extends readonly unknown[]> = number extends Needed['length']
  ? Readonly<Needed>
  : readonly [...Needed, ...unknown[]];

type Fit<Member, Needed extends readonly unknown[]> =
  true extends IsUnknown<Member>
    ? unknown
    : ArgsOfMember<Member> extends Fitting<Needed>
      ? unknown
      : { 'The advice needs a method whose arguments start with': Needed };

/** Goes on a class, a method or an accessor. */
export interface AdviceDecorator<
  Member = Unknown,
  Holder = Unknown,
  Needed extends readonly unknown[] = readonly unknown[],
> {
  (target: NoInfer<Holder> & { prototype: unknown }): void;
  // `ReturnType<typeof Loggable>` makes `Member` unknown, which no descriptor fits. Inference reads the last overload.
  (
    target: object,
    key: string | symbol,
    descriptor: unknown extends Member ? PropertyDescriptor : never,
  ): void;
  (
    target: Holder,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Member> & NoInfer<Fit<Member, Needed>>,
  ): void;
}

/** What `createAdvisor` makes. */
export type DecoratorFactory<Options, Needed extends readonly unknown[] = readonly unknown[]> = <
  Member = Unknown,
  Holder = Unknown,
>(
  ...args: DecoratorArguments<Options, Member, Holder>
) => AdviceDecorator<Member, Holder, Needed>;
