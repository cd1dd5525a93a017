import { afterAll, expect, it } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { AdvisorModule } from 'nestjs-advisor';
import { hideLazyLoads } from '../../test/support/changed-nest.js';
import { AppModule } from '../src/app.module.js';

// All the bank's tests again, on a Nest that the library does not support.

afterAll(hideLazyLoads());
Reflect.getMetadata('imports', AppModule).push(AdvisorModule.forRoot({ onUnsupportedNest: 'degrade' }));

it('runs degraded, and loses no advice', () => {
  const logs: any = new Logger().localInstance;
  expect(logs.matching(/^Advice is degraded/)).toEqual([expect.not.stringContaining('These lose advice')]);
  // The bank's own tests then show that there is no other warning.
  logs.entries = logs.entries.filter(({ message }) => !message.startsWith('Advice is degraded'));
});

await import('./bank.spec.js');
