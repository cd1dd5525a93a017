import { AdviceResolutionError, AdviceUsageError } from '../../errors/advisor.error.js';
import { describeThrown } from '../../errors/thrown.js';
import type { AdviceClass } from '../../invoke/advice.js';
import { resolveAdvice, type AdviceUse } from '../../invoke/use.js';
import { tokenName, type Provider } from '../nest/internals.js';
import { plainToken } from '../nest/provider-graph.js';
import { describeUse, type Spot } from './spot.js';

/** The providers that a use of advice stands for, seen from one module. None need have been constructed. */
export interface FoundAdvice {
  readonly type: AdviceClass;
  readonly options: unknown;
  readonly provider: Provider;
  readonly injected: readonly (Provider | undefined)[];
}

export function findAdvice(use: AdviceUse, spot: Spot): FoundAdvice {
  const type = resolveAdvice(use.advice);
  if (!type) {
    throw new AdviceResolutionError(
      `${describeUse(use, spot)}: the forwardRef gives no class. Check its import.`,
    );
  }
  const options = spot.host.app.settings.optionsFor(type, use);
  const provider = findProvider(type, use, spot)!;
  const injected = wantedBy(type, options, use, spot).map((wanted) => findProvider(wanted, use, spot));
  return { type, options, provider, injected };
}

function wantedBy(type: AdviceClass, options: unknown, use: AdviceUse, spot: Spot): readonly unknown[] {
  try {
    return type.inject?.(options as never) ?? [];
  } catch (cause) {
    throw refusedOptions(use, spot, cause);
  }
}

export function refusedOptions(use: AdviceUse, spot: Spot, cause: unknown): AdviceUsageError {
  const reason = cause instanceof AdviceUsageError ? cause.message : describeThrown(cause);
  return new AdviceUsageError(
    `${describeUse(use, spot)} cannot be set up as declared at ${use.origin.toString()}: ${reason}`,
    { cause },
  );
}

function findProvider(wanted: unknown, use: AdviceUse, spot: Spot): Provider | undefined {
  const { app, module } = spot.host;
  const token = plainToken(wanted);
  const candidates = app.graph.candidates(module, token);
  if (candidates.length === 1) return candidates[0];
  if (candidates.length === 0 && token !== wanted && (wanted as { optional?: boolean }).optional) {
    return undefined;
  }
  const name = tokenName(token);
  const problem =
    candidates.length === 0
      ? `no module provides ${name}. Add it to the providers of a module, or import the module that has it.`
      : `${name} is ambiguous: ${candidates.map(({ host }) => host?.name).join(' and ')} each provide it, and ` +
        `${module.name} sees none of them. Export it from one and import that one, or provide it only once.`;
  throw new AdviceResolutionError(`${describeUse(use, spot)} cannot run, because ${problem}`);
}
