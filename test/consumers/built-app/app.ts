import 'reflect-metadata';
import { ForbiddenException, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Advise,
  Advisor,
  AdvisorModule,
  Auditable,
  AuditSink,
  CallTimeoutError,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import type { Advice, AuditRecord, Call } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { lastValueFrom, NEVER, Observable } from 'rxjs';

const audited: string[] = [];
const marked = new Set<string>();

@Injectable()
class Mark implements Advice {
  before(call: Call): void {
    marked.add(call.methodName);
  }
}

@Injectable()
class Refuse implements Advice {
  async before(): Promise<void> {
    throw new ForbiddenException();
  }
}

@Injectable()
@Advise(Refuse, {}, { methods: ['secret'] })
class Feed {
  private runs = 0;

  @Cacheable()
  @Retryable({ delayMs: 1 })
  async count(_since: Date): Promise<number> {
    if (++this.runs === 1) throw new Error('flaky');
    return this.runs;
  }

  @TimeLimited({ ms: 1 })
  watch(): Observable<never> {
    return NEVER;
  }

  @Auditable()
  async *rows() {
    yield 1;
    throw new Error('late');
  }

  // With no decorator it has no metadata, so only the function itself shows that it is async.
  async secret() {
    return 'secret';
  }

  double(value: number): number {
    return value * 2;
  }
}

const sink = {
  write: ({ methodName, outcome }: AuditRecord) => void audited.push(`${methodName} ${outcome}`),
};

@Module({
  imports: [
    AdvisorModule.forRoot({ pointcuts: [{ advice: Mark, classes: () => true }] }),
    CacheAdviceModule.forRoot(),
  ],
  providers: [Feed, Mark, Refuse, { provide: AuditSink, useValue: sink }],
})
class AppModule {}

export const EXPECTED = {
  counts: [2, 2, 3],
  timesOut: true,
  isRefused: true,
  audited: ['rows failure'],
  marked: ['count', 'double', 'rows', 'secret', 'watch'],
  described: 5,
  whenBusy: 4000,
  complaints: [] as unknown[],
};

/** Uses all that a compiler, a bundler or a minifier could upset, and says what came of it. */
export async function tour(): Promise<typeof EXPECTED> {
  const complaints: unknown[] = [];
  const complain = (message: unknown): void => void complaints.push(message);
  const logger = { log: () => {}, warn: complain, error: complain };
  const app = await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
  const feed = app.get(Feed);
  const counts = [
    await feed.count(new Date(0)),
    await feed.count(new Date(0)),
    await feed.count(new Date(1)),
  ];
  const timesOut = await lastValueFrom(feed.watch()).catch((error) => error instanceof CallTimeoutError);
  const isRefused = (await feed.secret().catch((error) => error)) instanceof ForbiddenException;
  const rows = feed.rows();
  await rows.next();
  await rows.next().catch(() => {});
  // A busy method's steps are compiled again from their own source.
  let whenBusy = 0;
  const advisor = app.get(Advisor);
  advisor.after(Feed, 'double', (_call, result) => void (whenBusy += Number(result)));
  for (let i = 0; i < 2000; i++) feed.double(1);
  const described = advisor.describe().length;
  await app.close();
  return {
    counts,
    timesOut,
    isRefused,
    audited,
    marked: [...marked].sort(),
    described,
    whenBusy,
    complaints,
  };
}
