import { forwardRef, Inject, Injectable, Scope, type Provider as Declaration } from '@nestjs/common';
import { INQUIRER, LazyModuleLoader } from '@nestjs/core';

// Providers that are there only for the self-test to watch Nest make them.

@Injectable()
export class ClassProbe {
  /** Set when the self-test's injection delay ends. */
  isReleased = false;
}

export const FACTORY_PROBE = Symbol('factory probe');
export const VALUE_PROBE = Symbol('value probe');
export const ALIAS_PROBE = Symbol('alias probe');

@Injectable()
export class DependentProbe {
  @Inject(LazyModuleLoader) readonly lazyModuleLoader?: LazyModuleLoader;
  readonly hasWaited: boolean;

  constructor(@Inject(ClassProbe) ofClass: ClassProbe, @Inject(FACTORY_PROBE) ofFactory: ClassProbe) {
    this.hasWaited = ofClass.isReleased && ofFactory.isReleased;
  }
}

/** Separate from `DependentProbe`, whose own waiting would hide a value that is not delayed. */
@Injectable()
export class ValueDependentProbe {
  readonly hasWaited: boolean;

  constructor(@Inject(forwardRef(() => VALUE_PROBE)) value: ClassProbe) {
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

export const PROBES: readonly Declaration[] = [
  ClassProbe,
  { provide: FACTORY_PROBE, useFactory: () => new ClassProbe() },
  { provide: VALUE_PROBE, useValue: new ClassProbe() },
  { provide: ALIAS_PROBE, useExisting: ClassProbe },
  DependentProbe,
  ValueDependentProbe,
  TransientProbe,
  RequestProbe,
  RescopedProbe,
];

const TOKENS = new Set<unknown>(PROBES.map((probe) => ('provide' in probe ? probe.provide : probe)));

export function isProbe(token: unknown): boolean {
  return TOKENS.has(token);
}
