// The example app, with or without three cheap advice on its cheapest route. It runs on the root's packages.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { AppModule } from '../dist/example-app/app.module.js';
import { MonitoringController } from '../dist/example-app/monitoring/monitoring.controller.js';
import { AdvisorModule } from '../dist/esm/index.js';

const { resolve } = createRequire(new URL('../package.json', import.meta.url));
const { NestFactory } = await import(pathToFileURL(resolve('@nestjs/core')));

let runs = 0;

class Before {
  before() {
    runs++;
  }
}
class Around {
  around(call) {
    runs++;
    return call.proceed();
  }
}
class After {
  after() {
    runs++;
  }
}

const advice = process.argv[2] === 'advised' ? [Before, Around, After] : [];
const pointcuts = advice.map((one) => ({
  advice: one,
  classes: [MonitoringController],
  methods: ['totals'],
}));
const root = {
  module: class Root {},
  imports: [AppModule, AdvisorModule.forFeature({ pointcuts })],
  providers: advice,
};
const app = await NestFactory.create(root, { logger: false });
await app.listen(0, '127.0.0.1');

let requests = 0;
app.getHttpServer().on('request', () => requests++);
process.on('message', () => process.send({ runs, requests }));
process.on('disconnect', () => process.exit());
process.send(`${await app.getUrl()}/turnover`);
