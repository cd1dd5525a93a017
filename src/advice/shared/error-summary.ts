import { types } from 'node:util';
import { classNameOf, dataProperty, isObject } from '../../support/objects.js';

/** The name and masked message of an error, read without running a getter. Nothing if it is no error. */
export function summarise(
  error: unknown,
  clean: (text: string) => string,
): { name: string; message: string } | undefined {
  if (!isObject(error) || types.isProxy(error)) return undefined;
  if (error instanceof DOMException) {
    return { name: error.name, message: clean(error.message.slice(0, 2000)) };
  }
  if (!types.isNativeError(error) && !(error instanceof Error)) return undefined;
  const [name, message] = [dataProperty(error, 'name'), dataProperty(error, 'message')];
  return {
    // Most subclasses leave `name` as they inherited it.
    name: typeof name === 'string' && name !== 'Error' ? name.slice(0, 100) : classNameOf(error),
    message: typeof message === 'string' ? clean(message.slice(0, 2000)).slice(0, 1000) : '',
  };
}
