// Declares advice, but does not import AdvisorModule.
import { bootAndReport, moduleOf } from './support.js';
import { Injectable } from '@nestjs/common';
import { Loggable, TimeLimited } from 'nestjs-advisor';

@Injectable()
class Orders {
  @Loggable()
  place() {}

  @TimeLimited({ ms: 1000 })
  async cancel() {}
}

@Injectable()
@Loggable()
class Payments {
  pay() {}
}

@Injectable()
class Unused {
  @Loggable()
  run() {}
}

void bootAndReport(moduleOf({ providers: [Orders, Payments, Unused] }), async (app) => {
  for (const orders of [app.get(Orders), app.get(Orders), new Orders()]) {
    orders.place();
    await orders.cancel();
    app.get(Payments).pay();
  }
  return {};
});
