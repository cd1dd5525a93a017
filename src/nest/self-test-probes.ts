import { Controller, forwardRef, Inject, Injectable, Scope } from '@nestjs/common';
import type { OnModuleInit, Provider as Declaration } from '@nestjs/common';
import { INQUIRER, LazyModuleLoader } from '@nestjs/core';
import { HandlerProbe } from './handler-probe.js';

// Providers that are there only for the self-test to watch Nest make them.

export const FACTORY_PROBE = Symbol('factory probe');
export const VALUE_PROBE = Symbol('value probe');
export const ALIAS_PROBE = Symbol('alias probe');

export class DelayedProbe {
  /** Set when the self-test's injection delay ends. */
  isReleased = false;
}

let hooksRun = 0;

export class HookProbe extends DelayedProbe implements OnModuleInit {
  /** The place of its `onModuleInit` among those of all probes. */
  initRank = 0;

  onModuleInit(): void {
    this.initRank = ++hooksRun;
  }
}

@Injectable()
export class ClassProbe extends HookProbe {
  /** Differs from what Nest injects if an `instanceDecorator` has replaced the object. */
  readonly constructed: object = this;
}

@Injectable()
export class DependentProbe extends HookProbe {
  @Inject(LazyModuleLoader) readonly lazyModuleLoader?: LazyModuleLoader;
  readonly hasWaited: boolean;

  constructor(
    @Inject(ClassProbe) readonly ofClass: ClassProbe,
    @Inject(FACTORY_PROBE) ofFactory: DelayedProbe,
  ) {
    super();
    this.hasWaited = ofClass.isReleased && ofFactory.isReleased;
  }
}

/** Separate from `DependentProbe`, whose own waiting would hide a value that is not delayed. */
@Injectable()
export class ValueDependentProbe extends HookProbe {
  readonly hasWaited: boolean;

  constructor(@Inject(forwardRef(() => VALUE_PROBE)) value: DelayedProbe) {
    super();
    this.hasWaited = value.isReleased;
  }
}

@Injectable({ scope: Scope.TRANSIENT })
export class TransientProbe {
  constructor(@Inject(INQUIRER) readonly inquirer: unknown) {}
}

@Injectable({ scope: Scope.REQUEST })
export class RequestProbe {}

/** A singleton that the self-test makes request-scoped. */
@Injectable()
export class RescopedProbe {}

/** No module lists it. The self-test has Nest create it and add it. */
@Controller()
export class UnlistedProbe {
  constructor(@Inject(RequestProbe) readonly ofRequest: RequestProbe) {}
}

/**
 * To be listed before the library's earliest provider, where they stand for the app's modules that Nest starts first.
 * The dependents come before `ClassProbe`, so that their hooks follow its hook only if Nest sorts them.
 */
export const PROBES: readonly Declaration[] = [
  DependentProbe,
  ValueDependentProbe,
  ClassProbe,
  { provide: FACTORY_PROBE, useFactory: () => new DelayedProbe() },
  { provide: VALUE_PROBE, useValue: new DelayedProbe() },
  { provide: ALIAS_PROBE, useExisting: ClassProbe },
  TransientProbe,
  RequestProbe,
  RescopedProbe,
  HandlerProbe,
];

const TOKENS = new Set<unknown>(PROBES.map((probe) => ('provide' in probe ? probe.provide : probe)));

export function isProbe(token: unknown): boolean {
  return TOKENS.has(token);
}
