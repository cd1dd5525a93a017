// Apps in which waiting for the wrong thing would leave the bootstrap pending for ever.
import { bootAndReport, logged, moduleOf } from './support.js';
import { Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AdvisorModule, Loggable } from 'nestjs-advisor';

@Injectable()
class Orders {
  @Loggable()
  place() {}
}

@Injectable()
class ConfigReader {
  @Loggable()
  read() {}
}

const APPS = {
  'pending value': () => ({
    imports: [AdvisorModule.forRoot()],
    providers: [Orders, { provide: 'STOPPED', useValue: new Promise(() => {}) }],
  }),
  'config that creates': () => ({
    imports: [
      AdvisorModule.forRootAsync({
        inject: [ModuleRef],
        async useFactory(moduleRef) {
          await moduleRef.create(ConfigReader);
          return {};
        },
      }),
    ],
    providers: [Orders],
  }),
};

void bootAndReport(moduleOf(APPS[process.argv[2]]()), async (app) => {
  app.get(Orders).place();
  return { logged };
});
