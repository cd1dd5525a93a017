// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { applyDecorators, Get, SetMetadata, UseGuards } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import {
  Advise,
  AdvisorModule,
  Auditable,
  CallLogger,
  combineAdvisors,
  createAdvisor,
  Fallback,
  Loggable,
  optionsFrom,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import type { Advice, AroundCall, Call, LoggableOptions } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheTransaction, type CacheableOptions } from 'nestjs-advisor/cache';
import { Measurable as OtelMeasurable, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable } from 'nestjs-advisor/prometheus';
import { CircuitBreaker, ConcurrencyLimit } from 'nestjs-advisor/resilience';
import { withAdvice } from 'nestjs-advisor/testing';
import { SpanKind } from '@opentelemetry/api';
import { of, type Observable } from 'rxjs';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...same: Same<Actual, Expected> extends true ? [] : [never]): any;
};

class Query {
  page = 1;
}
interface User {
  id: number;
}
class Config {
  ms = 1;
}

export class Typed {
  private readonly tenant = 'a';

  @Cacheable({
    key: ({ args: [query], target }) => [query.page, target.tenant],
    when: (users) => typeOf(users).is<User[]>(),
  })
  @Loggable({
    tag: ({ args, target }) => (typeOf(target).is<Typed>(), typeOf(args[1]).is<string | undefined>()),
  })
  @Auditable({ actor: ({ args: [query] }) => typeOf(query).is<Query>() })
  @CacheEvict({ name: 'a', key: ({ args }) => typeOf(args[0]).is<Query>() })
  @Traceable({
    attributes: ({ args }) => ({ page: args[0].page }),
    resultAttributes: (users, { args }) => ({ left: users.length - args[0].page }),
  })
  @Measurable({
    name: 'searches',
    labels: {
      page: ({ args }) => typeOf(args[0]).is<Query>(),
      found: (_call, { result }) => typeOf(result).is<User[] | undefined>(),
      reason: (_call, { error }) => typeOf(error).is<unknown>(),
    },
  })
  @OtelMeasurable({ labels: { isEmpty: (_call, { result }) => result && result.length === 0 } })
  @Traceable({ kind: SpanKind.CLIENT, isError: (error) => typeOf(error).is<unknown>() })
  @Fallback({ use: ({ args }, error) => (typeOf(error).is<unknown>(), [{ id: args[0].page }]) })
  @CircuitBreaker({ fallback: ({ args }) => typeOf(args[0]).is<Query>() })
  @Retryable({
    onRetry: (_error, _attempt, { args }) => typeOf(args[0]).is<Query>(),
    delayMs: (_error, attempt) => attempt,
  })
  @Advise(CallLogger, { tag: ({ args }) => typeOf(args[0]).is<Query>() })
  @CacheTransaction()
  async list(_query: Query, _sort?: string): Promise<User[]> {
    return [];
  }

  // @ts-expect-error misspelt
  @Cacheable({ key: ({ args: [query] }) => query.pgae })
  // @ts-expect-error no such field
  @Loggable({ tag: ({ target }) => target.tennant })
  // @ts-expect-error not what the method returns
  @Fallback({ use: () => 'none' })
  // @ts-expect-error no such option
  @Loggable({ reslt: true })
  async wrong(_query: Query): Promise<User[]> {
    return [];
  }

  @Cacheable({
    ttlMs: (user, { args }) => (typeOf(user).is<User | null>(), typeOf(args[0]).is<Query>()),
    staleMs: 1000,
    bypass: ({ args: [, isFresh] }) => isFresh,
    refresh: ({ target }) => typeOf(target).is<Typed>(),
    tags: ({ args: [query] }) => [`page:${query.page}`],
  })
  @CacheEvict({ tags: ({ args }) => typeOf(args[0]).is<Query>() })
  @CacheEvict({ name: 'a', keys: ({ args: [query] }) => [query.page] })
  // @ts-expect-error may be null
  @Cacheable({ ttlMs: (user) => user.id })
  // @ts-expect-error not a number
  @Cacheable({ ttlMs: () => '1m' })
  // @ts-expect-error not strings
  @Cacheable({ tags: ({ args: [query] }) => [query.page] })
  // @ts-expect-error misspelt
  @Cacheable({ bypass: ({ args: [query] }) => query.pgae })
  // @ts-expect-error not a list
  @CacheEvict({ name: 'a', keys: ({ args: [query] }) => query.page })
  async first(_query: Query, _isFresh?: boolean): Promise<User | null> {
    return null;
  }

  @Cacheable({ when: (values) => typeOf(values).is<number[]>() })
  @Traceable({ resultAttributes: (last) => typeOf(last).is<number | undefined>() })
  @Fallback({ use: () => of(1) })
  @Fallback({ use: () => 1 })
  watch(): Observable<number> {
    return of(1);
  }

  @Loggable({ tag: ({ target, args }) => (typeOf(target).is<typeof Typed>(), args[0]) })
  static make(_name: string) {}

  find(id: number): User;
  find(email: string): User;
  @Cacheable({ key: ({ args }) => typeOf(args[0]).is<string | number>() })
  find(_by: number | string): User {
    return { id: 1 };
  }

  @Cacheable({ key: ({ args: [item] }) => item.id })
  generic<Item extends User>(item: Item): Item {
    return item;
  }

  @Cacheable({ when: (size) => typeOf(size).is<number>() })
  get size(): number {
    return 1;
  }

  @combineAdvisors(Get(), Loggable({ tag: ({ args }) => typeOf(args[0]).is<string>() }), UseGuards())
  @TimeLimited(optionsFrom(Config, (config) => ({ ms: config.ms })))
  @Cacheable(
    optionsFrom(Config, ({ ms }) => ({ ttlMs: ms, key: ({ args }) => typeOf(args[0]).is<string>() })),
  )
  @TimeLimited(optionsFrom('config', (config: Config) => config))
  // @ts-expect-error ms is a number
  @TimeLimited(optionsFrom(Config, () => ({ ms: 'soon' })))
  async combined(_name: string) {}
}

@Loggable({ tag: ({ args, target }) => (typeOf(args).is<readonly unknown[]>(), target.name) })
@combineAdvisors(Loggable(), SetMetadata('a', 1))
export class Whole {
  name = '';
}

export class Misspelt {
  // @ts-expect-error misspelt
  @Loggable({ tag: ({ args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @Auditable({ actor: ({ args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @Retryable({ onRetry: (_error, _attempt, { args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @Fallback({ use: ({ args: [query] }) => ({ id: query.pgae }) })
  // @ts-expect-error misspelt
  @CircuitBreaker({ fallback: ({ args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @CacheEvict({ name: 'a', key: ({ args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @Cacheable({ when: (_user, { args: [query] }) => query.pgae })
  // @ts-expect-error misspelt
  @Cacheable({ when: (user) => user.di })
  // @ts-expect-error misspelt
  @Traceable({ attributes: ({ args: [query] }) => ({ page: query.pgae }) })
  // @ts-expect-error misspelt
  @Traceable({ resultAttributes: (user) => ({ id: user.di }) })
  // @ts-expect-error misspelt
  @combineAdvisors(Retryable(), Cacheable({ key: ({ args: [query] }) => query.pgae }))
  // @ts-expect-error misspelt
  @Cacheable(optionsFrom(Config, () => ({ key: ({ args: [query] }) => query.pgae })))
  // @ts-expect-error no such instrument
  @Measurable({ with: ['cals'] })
  // @ts-expect-error no such instrument
  @OtelMeasurable({ with: ['cals'] })
  // @ts-expect-error a failed call has no result
  @Measurable({ labels: { id: (_call, { result }) => result.id } })
  // @ts-expect-error misspelt
  @OtelMeasurable({ labels: { page: ({ args: [query] }) => query.pgae } })
  // @ts-expect-error an object is no label
  @Measurable({ labels: { user: (_call, { result }) => result } })
  async find(_query: Query): Promise<User> {
    return { id: 1 };
  }
}

export class OtherOptions {
  @Measurable({ with: ['calls'] })
  @OtelMeasurable(optionsFrom(Config, () => ({ with: ['calls'] })))
  @ConcurrencyLimit(optionsFrom(Config, ({ ms }) => ({ limit: ms })))
  @Retryable({ when: (error) => typeOf(error).is<unknown>() })
  @Fallback({ use: async () => 1, when: (error) => typeOf(error).is<unknown>() })
  @CircuitBreaker({
    when: (error) => typeOf(error).is<unknown>(),
    fallback: ({ target }, error) => (typeOf(target).is<OtherOptions>(), error.message),
  })
  async count(): Promise<number> {
    return 1;
  }
}

// What compiled against plain `Call`s.
const options: LoggableOptions = { tag: (call) => String(call.args[9]) };
const cached: CacheableOptions = { when: (result) => result !== null };
const Stored = Loggable(options);
export const asMethodDecorator: MethodDecorator = Loggable({ tag: (call) => String(call.args[0]) });
export const asClassDecorator: ClassDecorator = Loggable();
export const asBoth = (): ClassDecorator & MethodDecorator => Cacheable(cached);
export const Own = (given?: Parameters<typeof Loggable>[0]): ReturnType<typeof Loggable> => Loggable(given);
const Applied = () => applyDecorators(Loggable({ tag: (call) => String(call.args[0]) }), Retryable());

@Stored
@Own()
export class Released<Item> {
  @Stored
  @Own()
  @Applied()
  @Loggable(options)
  @Cacheable(cached)
  @Cacheable({ key: (call: Call) => call.args[0], when: (user: User) => user.id > 0 })
  @Cacheable({
    key: (call) => (call.args[0] as { id: number }).id,
    when: (user: object | null) => user !== null,
  })
  @Loggable({ tag: (call) => (call.target as Released<unknown>).constructor.name })
  async find(_user: User, _item: Item): Promise<User | null> {
    return null;
  }

  @Stored
  @Loggable()
  private hidden(this: Released<Item>, ..._rest: number[]): asserts this {}

  @Loggable()
  set name(_name: string) {}
}

declare function labelOf(call: Call): string;

@Loggable({ tag: (call) => labelOf(call) })
export abstract class Repository<Entity extends User, Id> {
  protected constructor() {}

  @Loggable({ tag: (call) => labelOf(call) })
  @Cacheable({ key: (call) => call.args[0], when: (found) => found !== undefined })
  @Cacheable({ key: ({ args }) => [...args], when: (found) => (found as User).id > 0 })
  protected async find(_id: Id): Promise<Entity | undefined> {
    return undefined;
  }

  @CacheEvict({ name: 'a', key: ({ args: [entity] }) => (entity as Entity).id })
  @Loggable({ tag: labelOf })
  @Traceable({ resultAttributes: (result) => ({ isSame: result === undefined }) })
  save(_entity: Entity, _id?: Id): this {
    return this;
  }

  @Fallback({ use: ({ args: [entity] }) => entity })
  @Cacheable({ when: (entity) => entity.id > 0 })
  @Traceable({ resultAttributes: (entity) => ({ id: (entity as User).id }) })
  clean(entity: Entity): Entity {
    return entity;
  }

  @Fallback({ use: ({ args: [entity] }) => entity })
  @Cacheable({ when: (entity) => entity.id > 0 })
  @Traceable({ resultAttributes: (entity) => ({ id: entity.id }) })
  @Measurable({ labels: { id: (_call, { result }) => result?.id } })
  async reload(entity: Entity): Promise<Entity> {
    return entity;
  }

  @Loggable({ tag: (call) => labelOf(call) })
  @Cacheable({ key: ({ args }) => args.map(String).join() })
  static of<Item>(..._items: Item[]) {}

  @Loggable({ tag: (call) => labelOf(call) })
  @Fallback({ use: () => undefined })
  inferred?() {}
}

@Loggable({ tag: (call) => labelOf(call) })
export class Closed {
  private constructor() {}
}

Loggable()(Released);
Loggable()(Released.prototype, 'find', Object.getOwnPropertyDescriptor(Released.prototype, 'find')!);

type Payment = [amount: number];
class Limit implements Advice<{ max: number; who?: (call: Call) => string }, unknown, unknown, Payment> {
  around(call: AroundCall<{ max: number; who?: (call: Call) => string }, unknown, unknown, Payment>) {
    return call.args[0] > call.options.max ? undefined : call.proceed();
  }
}
const Limited = createAdvisor(Limit, { max: 1 });
createAdvisor(
  Limit,
  optionsFrom(Config, ({ ms }) => ({ max: ms })),
)();

export class Payments {
  @Advise(Limit, { max: 1 })
  @Limited({ who: ({ args }) => typeOf(args[1]).is<string>() })
  pay(_amount: number, _to: string) {}

  // @ts-expect-error the first argument is no number
  @Advise(Limit, { max: 1 })
  // @ts-expect-error nor is it here
  @Limited()
  rename(_name: string) {}

  // @ts-expect-error there is no first argument
  @Limited()
  close() {}
}

AdvisorModule.forRoot({
  timeLimited: optionsFrom(Config, ({ ms }) => ({ ms })),
  pointcuts: [
    {
      advice: CallLogger,
      modules: [Config],
      decoratedWith: Reflector.createDecorator<string>(),
      except: /Test/,
    },
  ],
});

typeOf(withAdvice((amount: number) => amount, new Limit(), { max: 1 })(2)).is<number>();
// @ts-expect-error the options are missing
withAdvice(() => 1, new Limit());

Loggable({ failureLevel: false });
Loggable({ failureLevel: (error) => (error instanceof RangeError ? false : 'warn') });
// @ts-expect-error -- `true` names no level
Loggable({ failureLevel: true });
