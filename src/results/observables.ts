import { Observable } from 'rxjs';

/** Gives a derived promise the extras, such as `abort`, that the method hung on the original. */
export function withExtrasOf<T extends object>(original: object, derived: T): T {
  for (const key in original) {
    if (Object.hasOwn(original, key)) Reflect.set(derived, key, Reflect.get(original, key));
  }
  return derived;
}

/** Subscribes as `derived` does, and keeps what a subclass or `connectable` added to the original. */
export function inPlaceOf(original: Observable<unknown>, derived: Observable<unknown>): Observable<unknown> {
  const isPiped = Reflect.get(original, 'operator') !== undefined;
  const isBare = original.constructor === Observable && Object.keys(original).length <= 1;
  if (isPiped || isBare) return derived;
  return Object.create(original, {
    subscribe: { value: derived.subscribe.bind(derived) },
  }) as Observable<unknown>;
}
