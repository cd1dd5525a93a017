import type { CallbackOptions } from '../../decorators/callback.types.js';
import type { AdviceClass, CallbackErrorMode } from '../../engine/advice.js';
import type { Layer, Reporter } from '../../engine/layer.js';
import { nameOf, writtenNameOf, type Use } from '../../engine/use.js';

type Parts = Pick<Layer, 'method' | 'advice' | 'options' | 'prepared' | 'injected'>;

/** @param type missing for a callback */
export function layerOf(
  use: Use,
  type: AdviceClass | undefined,
  { method, advice, options, prepared, injected }: Parts,
  app: Reporter & { readonly callbackErrors: CallbackErrorMode },
): Layer {
  const isPassiveCallback = !use.advice && (use.options as CallbackOptions).passive;
  const chosen = isPassiveCallback
    ? 'passive'
    : (use.callbackErrors ?? (type?.passive ? 'passive' : app.callbackErrors));
  return {
    use,
    method,
    advice,
    options,
    prepared,
    injected,
    name: nameOf(use),
    writtenName: writtenNameOf(use),
    origin: use.origin,
    isRequired: type?.required === true,
    onFailure: type?.required ? 'throw' : chosen,
    followsQueries: method.returns === 'promise' || type?.followsQueries === true,
    reporter: app,
  };
}
