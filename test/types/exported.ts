// Compiled with `declaration: true` against the packed library, where each of these needs a type that has a name.
import { SetMetadata } from '@nestjs/common';
import { Advise, CallLogger, combineAdvisors, createAdvisor, Loggable, optionsFrom } from 'nestjs-advisor';
import { Retryable, TimeLimited, type Advisor, type Call } from 'nestjs-advisor';
import { withAdvice } from 'nestjs-advisor/testing';

export class Limit {
  before(_call: Call<{ max: number }, unknown, unknown, [amount: number]>) {}
}
export class Config {
  ms = 1;
}

export const Limited = createAdvisor(Limit);
export const LimitedToOne = createAdvisor(Limit, { max: 1 });
export const Logged = createAdvisor(CallLogger, { result: true });
export const Stored = Advise(Limit, { max: 1 });
export const Remote = () => combineAdvisors(Retryable(), TimeLimited({ ms: 1 }), SetMetadata('a', 1));
export const Renamed = Loggable;
export const limit = optionsFrom(Config, ({ ms }) => ({ ms }));
export const advised = withAdvice((amount: number) => amount, new Limit(), { max: 1 });
export const adviseWith = (advisor: Advisor) => advisor.advise.bind(advisor);
