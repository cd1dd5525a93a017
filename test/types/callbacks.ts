// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { applyDecorators, forwardRef } from '@nestjs/common';
import {
  After,
  AfterFinally,
  AfterThrowing,
  Around,
  Before,
  type Advisor,
  type AroundCall,
  type AroundCallbackCall,
  type Call,
  type CallbackCall,
} from 'nestjs-advisor';

export interface Order {
  id: number;
}

export declare class Orders {
  static open(name: string): Orders;
  place(id: number): Promise<Order>;
  cancel(reason: string): boolean;
  find(id: number): Order | null;
  load<Row>(id: number): Promise<Row>;
  query(): PromiseLike<Order[]>;
  read(id: number): Order;
  read(ids: number[]): Order[];
}

declare class Repository<Row extends object> {
  save(row: Row): Promise<Row>;
}

export abstract class Mailer {
  abstract send(to: string): Promise<number>;
}

type Placing = CallbackCall<Orders, 'place'>;
const MAILER = Symbol('mailer');

export const OnPlace = After(Orders, 'place');
export const AroundBoth = () => Around(Orders, ['place', 'cancel']);
export const combined = applyDecorators(OnPlace, Before(Orders, 'cancel'), AroundBoth());
export const plain: MethodDecorator[] = [OnPlace, AroundBoth()];

export const onName = <Name extends 'place' | 'cancel'>(name: Name) => After(Orders, name);
export const onType = <Type extends Mailer>(type: new () => Type) => Before<new () => Mailer>(type, 'send');
export const onGeneric = <Type extends typeof Orders>(type: Type, name: never) => Before(type, name);
export const onCast = <Type extends object>(type: Type, name: string) => After(type, name as any);
export const asPlain = <Name extends 'place' | 'cancel'>(name: Name): MethodDecorator => After(Orders, name);
export const asPlainToo = <Type extends object>(type: Type, name: never): MethodDecorator =>
  After(type, name);

export class Right {
  @After(Orders, 'place') exact(_call: Placing, _order: Order) {}
  @OnPlace none() {}
  @After(Orders, 'place') wider(_call: Call, _order: unknown, _more?: string) {}
  @After(Orders, 'place') part(_call: { args: readonly [number] }, _order?: { id: number | string }) {}
  @After(Orders, 'place') rest(..._all: unknown[]) {}
  @After(Orders, 'place') protected hidden(_call: Placing) {}
  @After(Orders, 'place') private secret(_call: Placing) {}
  @After(Orders, 'place') generic<Result>(_call: Placing, _result: Result) {}
  @After(Orders, ['place', 'cancel']) names(
    _call: CallbackCall<Orders, 'place' | 'cancel'>,
    _result: Order | boolean,
  ) {}
  @After(Orders, ['place', 'cancel']) calls(_call: Placing | CallbackCall<Orders, 'cancel'>) {}
  @Before(Orders, 'place') @Before(Orders, 'cancel') stacked(
    _call: CallbackCall<Orders, 'place' | 'cancel'>,
  ) {}
  @After(Orders, 'read') ofOverloads(_call: CallbackCall<Orders, 'read'>, _result: Order | Order[]) {}
  @After(Orders, 'load') ofGeneric(_call: CallbackCall<Orders, 'load'>, _row: Order) {}
  @After(Orders, 'query') ofQuery(_call: Call, _rows: Order[]) {}
  @After(Repository, 'save') ofGenericClass(_call: CallbackCall<Repository<Order>, 'save'>, _row: Order) {}
  @After(Orders, 'open', { static: true }) ofStatic(
    _call: CallbackCall<typeof Orders, 'open'>,
    _it: Orders,
  ) {}
  @After(new Orders(), 'place') ofObject(_call: Placing) {}
  @After(Orders as unknown as new () => { tick(): void }, 'tick') ofPrivate(_call: Call) {}
  @After(forwardRef(() => Orders), 'place') ofForwardRef(_call: Placing, _order: Order) {}
  @After(Mailer, 'send') ofAbstract(_call: CallbackCall<Mailer, 'send'>, _count: number) {}
  @After('MAILER', 'send') @After(MAILER, 'send') ofToken(_call: CallbackCall<Mailer, 'send'>) {}
  @AfterThrowing(Orders, 'place') failed(_call: Placing, _error: Error) {}
  @AfterFinally(Orders, 'place') async ended(_call: Placing) {}
  @Around(Orders, 'place') async around(call: AroundCallbackCall<Orders, 'place'>) {
    return call.proceed([1]);
  }
  @AroundBoth() aroundBoth(call: AroundCallbackCall<Orders, 'place' | 'cancel'>) {
    return call.proceed();
  }
  @Around(Orders, 'place') aroundAny(call: AroundCall): unknown {
    return [this.secret, call.proceed()][1];
  }

  overloaded(call: Placing): void;
  overloaded(call: CallbackCall<Orders, 'cancel'>): void;
  @Before(Orders, 'place') overloaded(_call: unknown) {}
}

export class Wrong {
  // @ts-expect-error it gets the call, not the arguments
  @After(Orders, 'place') argument(_id: number) {}
  // @ts-expect-error another method's call
  @After(Orders, 'place') other(_call: CallbackCall<Orders, 'cancel'>) {}
  // @ts-expect-error only one of the methods
  @After(Orders, ['place', 'cancel']) one(_call: Placing) {}
  // @ts-expect-error the result is settled
  @After(Orders, 'place') result(_call: Placing, _order: Promise<Order>) {}
  // @ts-expect-error the result may be null
  @After(Orders, 'find') nullable(_call: Call, _order: Order) {}
  // @ts-expect-error only around can proceed
  @Before(Orders, 'place') proceeds(_call: AroundCallbackCall<Orders, 'place'>) {}
  // @ts-expect-error before gets no result
  @Before(Orders, 'place') early(_call: Placing, _order: Order) {}
  // @ts-expect-error around must give the method's result
  @Around(Orders, 'cancel') forgets(_call: AroundCallbackCall<Orders, 'cancel'>) {}
  // @ts-expect-error an abstract class has types too
  @After(Mailer, 'send') port(_call: Call, _count: string) {}
}

export function onTokens(advisor: Advisor) {
  advisor.after(Mailer, 'send', (call, count) => call.args[0].repeat(count));
  advisor.before('MAILER', 'send', (call) => call.args[0]);
  advisor.after(MAILER, ['send'], (_call: CallbackCall<Mailer, 'send'>, _count: number) => {});
  advisor.around(MAILER, 'send', (call) => call.proceed());
  advisor.around(MAILER, 'send', (call: AroundCallbackCall<Mailer, 'send'>) => call.proceed(['a']));
  advisor.advise(
    'MAILER',
    'send',
    class {
      before() {}
    },
  );
  advisor.removeAllCallbacks(MAILER);
  // @ts-expect-error an around callback cannot be passive
  advisor.around(Mailer, 'send', (call) => call.proceed(), { passive: true });
  // @ts-expect-error nor in a decorator
  Around(MAILER, 'send', { passive: true });
  // @ts-expect-error it gets the call, not the arguments
  advisor.before('MAILER', 'send', (_to: string) => {});
  return advisor.describe('MAILER');
}
