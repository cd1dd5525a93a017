const assert = require('node:assert/strict');
const { Logger } = require('@nestjs/common');
const { AdvisorModule, Loggable } = require('nestjs-advisor');
const { cell, compile, decorate, fastestRound, start, times } = require('./support.js');

const CLASSES = 20;

/** A decorator as a team would write it. `wrap` gets the method and its name. */
const wrapping = (wrap) => (prototype, key, descriptor) => ({
  ...descriptor,
  value: wrap(descriptor.value, prototype.constructor.name, key),
});

const order = {
  customer: { name: 'Jane Doe', email: 'jane@example.com' },
  items: [
    { sku: 'A-100', quantity: 2 },
    { sku: 'B-200', quantity: 1 },
  ],
  paymentToken: 'tok_12345678',
};

const SECRET = /password|secret|token|authorization|cookie|api_?key/i;
const masked = (key, value) => (SECRET.test(key) ? '[REDACTED]' : value);

function logging(isOn) {
  const log = { bytes: 0, last: '' };
  const logger = {
    log: (line) => void (log.bytes += Buffer.byteLength((log.last = line))),
    error() {},
    warn() {},
    isLevelEnabled: () => isOn,
  };
  return {
    advisor: Loggable(),
    baseline: wrapping((method, className, key) => {
      const own = new Logger(className);
      return function (...args) {
        if (own.localInstance.isLevelEnabled('log'))
          own.log(`Called: ${className}#${key}(${JSON.stringify(args, masked)})`);
        return method.apply(this, args);
      };
    }),
    args: [42, order],
    ready: (app) => app.useLogger(logger),
    check: () => assert.match(log.last, isOn ? /42.*Jane Doe.*B-200.*REDACTED/ : /^$/),
  };
}

/** Each gives a built-in's decorator, the same job written by hand, and a check that the job was done. */
const CASES = {
  loggable: () => logging(true),
  loggableOff: () => logging(false),
};

cell(async ({ name, contender }) => {
  const { imports = [], providers = [], args, isAsync, ready, check, ...contenders } = CASES[name]();
  const types = times(CLASSES, (index) =>
    compile(`class Service${index} { ${isAsync ? 'async' : ''} work(id, input) { return id; } }`),
  );
  for (const type of types) decorate(type, 'work', [contenders[contender]]);
  const app = await start({
    imports: [AdvisorModule.forRoot(), ...imports],
    providers: [...types, ...providers],
  });
  ready?.(app);
  const services = types.map((type) => app.get(type));
  let calls = 0;
  const ns = await fastestRound(() => services[calls++ % CLASSES].work(args[0], args[1]), { isAsync });
  await check(calls);
  await app.close();
  return ns;
});
