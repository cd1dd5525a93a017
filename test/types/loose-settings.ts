// Also compiled without `strictFunctionTypes`.
import { After, Before, type AroundCallbackCall, type Call, type CallbackCall } from 'nestjs-advisor';

class Orders {
  place(_id: number) {}
  cancel(_reason: string) {}
}

export class Listener {
  @Before(Orders, 'place') typed(_call: CallbackCall<Orders, 'place'>) {}
  @Before(Orders, 'place') untyped(_call: Call) {}
  // @ts-expect-error only around can proceed
  @Before(Orders, 'place') proceeds(_call: AroundCallbackCall<Orders, 'place'>) {}
  // @ts-expect-error it gets the call, not the arguments
  @After(Orders, 'place') argument(_id: number) {}
  // @ts-expect-error another method's call
  @After(Orders, 'place') other(_call: CallbackCall<Orders, 'cancel'>) {}
}
