import { aClass, acceptAdvice } from '../../declare/advice-use.js';
import { isConstructor } from '../../declare/members.js';
import type { AdviceOrRef } from '../../declare/placement.js';
import { checkOptions } from '../../errors/check-options.js';
import type { Origin } from '../../support/origin.js';
import { nameOf, type AdviceUse } from '../../invoke/use.js';
import { suggestNearest } from '../../support/nearest-name.js';
import { isOrInherits, type Class, type Key } from '../../support/objects.js';
import {
  aKey,
  aNumber,
  anything,
  either,
  listOf,
  required,
  rule,
  type Rules,
} from '../../support/option-rules.js';
import { types } from 'node:util';

/** Puts advice on many classes at once, from outside them. */
export interface Pointcut {
  /** The advice class. */
  advice: AdviceOrRef<object>;
  /** The advice's options. */
  options?: unknown;
  /** These classes and their subclasses, those whose name matches, or those that pass the test. */
  classes: readonly Class[] | RegExp | ((type: Class) => boolean);
  /** These methods, those whose name matches, or those that pass the test. All of them by default. */
  methods?: readonly (string | symbol)[] | RegExp | ((methodName: string, type: Class) => boolean);
  /** Lower is further out. The default is 0. */
  order?: number;
}

const aRegExp = rule('a RegExp', types.isRegExp);
const aPredicate = rule('a predicate', (value) => typeof value === 'function' && !isConstructor(value));

const RULES: Rules<Pointcut> = {
  advice: anything,
  options: anything,
  classes: required(either(listOf(aClass), aRegExp, aPredicate)),
  methods: either(listOf(aKey), aRegExp, aPredicate),
  order: aNumber,
};

/** A pointcut in one app, which keeps count of what it has met. */
export class Matcher {
  readonly use: AdviceUse;
  private readonly metClasses = new Set<Class>();
  private readonly metMethods = new Set<Key>();
  private hasMatched = false;

  constructor(
    private readonly pointcut: Pointcut,
    origin: Origin,
    addedBy: object,
  ) {
    checkOptions(pointcut, RULES, 'A pointcut');
    const { options, order = 0 } = pointcut;
    const advice = acceptAdvice(pointcut.advice, 'A pointcut');
    this.use = { advice, options, order, origin, addedBy, source: 'pointcut', callbackErrors: undefined };
  }

  matchesClass(type: Class): boolean {
    const { classes } = this.pointcut;
    if (typeof classes === 'function') return classes(type);
    if (types.isRegExp(classes)) return matchesName(classes, type.name);
    const listed = classes.filter((one) => isOrInherits(type, one));
    for (const one of listed) this.metClasses.add(one);
    return listed.length > 0;
  }

  matchesMethod(key: Key, type: Class): boolean {
    const { methods } = this.pointcut;
    this.metMethods.add(key);
    if (methods === undefined) return true;
    if (typeof methods === 'function') return methods(String(key), type);
    return types.isRegExp(methods) ? matchesName(methods, String(key)) : methods.includes(key);
  }

  noteMatch(): void {
    this.hasMatched = true;
  }

  /** Says so if it matched nothing, or if one of the names that it lists went unused. */
  warning(): string | undefined {
    const { classes, methods } = this.pointcut;
    const notes = [
      ...listIn<Class>(classes)
        .filter((type) => !this.metClasses.has(type))
        .map(
          ({ name }) =>
            `${name} is not a provider, controller or entry of "classes" that a pointcut may match.`,
        ),
      ...listIn<Key>(methods)
        .filter((key) => !this.metMethods.has(key))
        .map(String)
        .map(
          (name) =>
            `No class has a method "${name}".${suggestNearest(name, [...this.metMethods].map(String))}`,
        ),
    ];
    if (this.hasMatched && notes.length === 0) return undefined;
    const verdict = this.hasMatched ? 'matches only in part' : 'matches nothing';
    const subject = `The pointcut for ${nameOf(this.use)} (declared at ${this.use.origin.toString()})`;
    return `${subject} ${verdict}. ${notes.join(' ') || 'Check its "classes" and "methods".'}`;
  }
}

/** `search` ignores the `lastIndex` that a global RegExp would carry from one name to the next. */
function matchesName(pattern: RegExp, name: string): boolean {
  return name.search(pattern) >= 0;
}

function listIn<Item>(selector: unknown): Item[] {
  return Array.isArray(selector) ? (selector as Item[]) : [];
}
