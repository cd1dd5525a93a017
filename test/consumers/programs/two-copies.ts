// Takes one part of the library from a second copy, and the rest from the first.
import { bootAndReport, moduleOf } from './support.js';
import { Injectable } from '@nestjs/common';

const [copy, part] = process.argv.slice(2);
await import(copy);
const from = (wanted, subpath = '') =>
  import(`${part === wanted || part === 'everything' ? copy : 'nestjs-advisor'}${subpath}`);

const { AdvisorModule } = await from('module');
const { Loggable } = await from('method decorator');
const { Auditable } = await from('class decorator');
const { CallLogger } = await from('pointcut');
const { CacheAdviceModule } = await from('subpath module', '/cache');

@Injectable()
class Orders {
  @Loggable()
  place() {}
}

@Injectable()
@Auditable()
class Payments {
  async pay() {}
}

@Injectable()
class Stock {
  count() {}
}

const pointcuts = [{ advice: CallLogger, classes: [Stock] }];
void bootAndReport(
  moduleOf({
    imports: [AdvisorModule.forRoot({ pointcuts }), CacheAdviceModule.forRoot()],
    providers: [Orders, Payments, Stock],
  }),
);
