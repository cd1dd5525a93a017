import { classOf, getOrAdd, lineageOf, type Class } from './objects.js';
import { Origin } from './origin.js';

interface LibraryCopy {
  /** Prints as a file and line inside that copy. */
  readonly origin: { toString(): string };
}

/** Every copy of the library in a process shares this, so its fields must stay as they are. */
interface Registry {
  copies: number;
  readonly usedBy: WeakMap<object, Set<LibraryCopy>>;
  /** Those of the copy that last started an app. */
  contextFunctions?: ContextFunctions;
}

/** The public functions that read or change the async context, which only the copy that runs the app has filled. */
interface ContextFunctions {
  currentSignal(): AbortSignal | undefined;
  withoutSignal<Result>(work: () => Result): Result;
  afterCommit(work: () => unknown): void;
  currentTransaction(): unknown;
  outsideTransaction<Result>(work: () => Result): Result;
}

const KEY = Symbol.for('nestjs-advisor.copies');
const registry = ((globalThis as { [KEY]?: Registry })[KEY] ??= { copies: 0, usedBy: new WeakMap() });
registry.copies++;

const thisCopy: LibraryCopy = {
  origin: (function here(): Origin {
    return new Origin(here);
  })(),
};

/** Notes that a class has decorators or modules of this copy, which no other copy can see. */
export function markAsOurs(classOrPrototype: object): void {
  getOrAdd(registry.usedBy, classOf(classOrPrototype), () => new Set()).add(thisCopy);
}

let hasStartedApp = false;

/** Lets a package with a copy of its own, which uses no decorator, see the time limits and transactions of this copy's apps. */
export function serveOtherCopies(functions: ContextFunctions): void {
  hasStartedApp = true;
  registry.contextFunctions = functions;
}

/** The functions to call in place of this copy's own, if the app runs on another copy. */
export function copyWithApp(): ContextFunctions | undefined {
  return hasStartedApp ? undefined : registry.contextFunctions;
}

const libraryModules = new WeakSet<object>();

/** A decorator for the library's own module classes. */
export function LibraryModule(type: Class): void {
  markAsOurs(type);
  libraryModules.add(type);
}

export function isLibraryModule(type: unknown): boolean {
  return libraryModules.has(type as object);
}

/**
 * Throws if the class uses another copy of the library. That is not gathered with other faults, which would all follow
 * from it.
 */
export function refuseOtherCopy(type: Class): void {
  if (registry.copies === 1) return;
  const other = lineageOf(type)
    .flatMap((ancestor) => [...(registry.usedBy.get(ancestor) ?? [])])
    .find((copy) => copy !== thisCopy);
  if (!other) return;
  throw new Error(
    `There are two copies of nestjs-advisor in this app. ${type.name} uses the one with ${other.origin.toString()}, ` +
      `and AdvisorModule the one with ${thisCopy.origin.toString()}. Install it once ("npm ls nestjs-advisor" and ` +
      '"npm dedupe" help), and make it a peer dependency of packages that use it.',
  );
}
