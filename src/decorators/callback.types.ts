import type { Observable, Subject } from 'rxjs';
import type { Call, CallbackErrorMode } from '../engine/advice.js';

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

/** What was attached. */
export interface CallbackHandle {
  /** Detaches it. Calls under way are not disturbed, and a second `remove` does nothing. */
  remove(): void;
}

/** Whose methods are meant: a class's instances, the class itself with `static`, or the one object. */
export type Receiver<Target, Static extends boolean> = Static extends true
  ? Target
  : Target extends abstract new (...args: never[]) => infer Instance
    ? Instance
    : Target extends AnyFunction | { prototype: object }
      ? Target extends { prototype: infer Instance }
        ? Instance
        : Target
      : Target;

/** One name or several. The types cannot tell a setter from a plain property, so both compile. */
export type Names<Name> = Name | readonly Name[];

export type NameOf<Subject> = Exclude<keyof Subject, number | 'prototype'>;

type ArgsOf<Member> = Member extends (...args: infer Args) => unknown ? Args : [value: Member];

/** What the method returns. */
export type ReturnOf<Member> = Member extends (...args: never[]) => infer Result ? Result : unknown;

/** What `after` gets: the settled value, the last one emitted, or a generator's return value. */
export type Settled<Result> =
  Result extends Promise<infer Value>
    ? Value
    : Result extends Observable<infer Value>
      ? Result extends Pick<Subject<never>, 'next'>
        ? Result
        : Value | undefined
      : Result extends Generator<unknown, infer End> | AsyncGenerator<unknown, infer End>
        ? End
        : Result;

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
