import 'reflect-metadata';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import {
  Advise,
  Advisor,
  AdvisorModule,
  CallbackError,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import type { Advice, AroundCall, Call } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { CircuitBreaker, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { register } from 'prom-client';
import { lastValueFrom, Observable, of } from 'rxjs';

@Injectable({ scope: Scope.REQUEST })
class Greet implements Advice<{ word: string }> {
  constructor(@Inject(REQUEST) private readonly request: { url: string }) {}

  around(call: AroundCall<{ word: string }>): string {
    return `${call.options.word} ${String(call.proceed())} at ${this.request.url}`;
  }
}

@Injectable()
class Broken implements Advice {
  before(call: Call): void {
    if (call.args[0] !== 'spare') throw new Error('broken');
  }
}

@Injectable()
class Rates {
  runs = 0;

  @Measurable()
  @Traceable()
  @Cacheable()
  @CircuitBreaker()
  @Retryable({ delayMs: 1 })
  async get(): Promise<number> {
    if (++this.runs === 1) throw new Error('flaky');
    return this.runs;
  }

  @TimeLimited({ ms: 10_000 })
  watch(): Observable<number> {
    return of(7);
  }

  @Loggable()
  login(email: string, password: string): number {
    return email.length + password.length;
  }

  @Advise(Broken)
  risky(_mode?: string): void {}
}

@Controller()
class Routes {
  constructor(private readonly rates: Rates) {}

  @Get('hello')
  @Advise(Greet, { word: 'hello' })
  hello(): string {
    return 'world';
  }

  @Get('broken')
  broken(): void {
    this.rates.risky();
  }
}

@Module({
  imports: [
    AdvisorModule.forRoot(),
    CacheAdviceModule.forRoot(),
    OtelAdviceModule.forRoot(),
    PrometheusAdviceModule.forRoot(),
    ResilienceAdviceModule.forRoot(),
  ],
  controllers: [Routes],
  providers: [Rates, Greet, Broken],
})
class AppModule {}

export const EXPECTED = {
  hello: 'hello world at /hello',
  broken: [500, true],
  rates: [2, 2, 7],
  measured: true,
  logged: ['Called: Rates#login("jane", [REDACTED])'],
  callbacks: 2001,
  failsWhenBusy: true,
};

/** Uses every entry point of the package on a real server, and says what came of it. */
export async function tour(): Promise<typeof EXPECTED> {
  const lines: string[] = [];
  const keep = (line: string): void => void lines.push(line);
  const app = await NestFactory.create(AppModule, { logger: { log: keep, warn: keep, error: keep } });
  try {
    await app.listen(0, '127.0.0.1');
    const [url, rates] = [await app.getUrl(), app.get(Rates)];
    const broken = await fetch(`${url}/broken`);
    let callbacks = 0;
    let failsWhenBusy = false;
    app.get(Advisor).afterFinally(Rates, 'risky', () => callbacks++);
    for (let i = 0; i <= 2000; i++) rates.risky('spare');
    try {
      rates.risky();
    } catch (error) {
      failsWhenBusy = error instanceof CallbackError && /app\.[jt]s:\d+$/.test(error.definedAt);
    }
    rates.login('jane', 'hunter2');
    return {
      hello: await (await fetch(`${url}/hello`)).text(),
      broken: [broken.status, (await broken.text()).includes('errorId')],
      rates: [await rates.get(), await rates.get(), await lastValueFrom(rates.watch())],
      measured: (await register.metrics()).includes('method="get",outcome="success"} 2'),
      logged: lines.filter((line) => line.startsWith('Called')),
      callbacks,
      failsWhenBusy,
    };
  } finally {
    await app.close();
  }
}
