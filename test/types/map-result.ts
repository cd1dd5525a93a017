import { mapResult, type AroundCall } from 'nestjs-advisor';
import type { Observable } from 'rxjs';

type Same<A, B> = [A, B, 0 extends 1 & A ? 1 : 0] extends [B, A, 0] ? true : false;
const is =
  <Expected>() =>
  <Actual>(_actual: Actual, ..._same: Same<Actual, Expected> extends true ? [] : [never]) => {};

declare const call: AroundCall;
declare const numbers: Observable<number>;
declare const either: number | Promise<number>;
declare const maybe: number | undefined;
declare const rows: Generator<number, boolean, void>;
declare const pages: AsyncGenerator<number, boolean, void>;
const show = (value: number) => value.toFixed();

is<unknown>()(mapResult(call.proceed(), show));
is<unknown>()(mapResult(call.proceed(), (value) => String(value)));
is<unknown>()(mapResult(either, show));
is<string>()(mapResult(1, (value) => value.toFixed()));
is<string | undefined>()(mapResult(maybe, (value) => value?.toFixed()));
is<Promise<string>>()(mapResult(Promise.resolve(1), async (value) => value.toFixed()));
is<Observable<string>>()(mapResult(numbers, (value) => value.toFixed()));
is<Promise<Observable<string>>>()(mapResult(Promise.resolve(numbers), show));
is<Generator<string, boolean, void>>()(mapResult(rows, show));
is<AsyncGenerator<string, boolean, void>>()(mapResult(pages, show));
is<Promise<Generator<string, boolean, void>>>()(mapResult(Promise.resolve(rows), show));
is<Promise<AsyncGenerator<string, boolean, void>>>()(mapResult(Promise.resolve(pages), show));

// @ts-expect-error the promise gives a string
mapResult(Promise.resolve('a'), show);
// @ts-expect-error the value may be missing
mapResult(maybe, show);

export const shown = <Value>(result: Promise<Value>) => mapResult(result, (value) => [value]);
export const renamed = mapResult;
