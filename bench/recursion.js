// How deep a synchronous method can call itself. Each row has a process of its own, since optimised code needs less stack.
const { execFileSync } = require('node:child_process');
const { Advise, AdvisorModule, Loggable } = require('nestjs-advisor');
const { Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');

class Before {
  before() {}
}
class Around {
  around(call) {
    return call.proceed();
  }
}
const ROWS = {
  'no advice': [],
  'one before': [Advise(Before)],
  'one around': [Advise(Around)],
  'three arounds': [Advise(Around), Advise(Around), Advise(Around)],
  Loggable: [Loggable()],
};

async function measure(row) {
  let depth = 0;
  class Tree {
    descend() {
      depth++;
      return this.descend() + 1;
    }
  }
  const plain = Object.getOwnPropertyDescriptor(Tree.prototype, 'descend');
  Object.defineProperty(
    Tree.prototype,
    'descend',
    Reflect.decorate(ROWS[row], Tree.prototype, 'descend', plain),
  );
  class AppModule {}
  Module({ imports: [AdvisorModule.forRoot()], providers: [Before, Around, Tree] })(AppModule);
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
  try {
    app.get(Tree).descend();
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    console.log(`${row}: ${depth}`);
  }
}

if (process.argv[2]) void measure(process.argv[2]);
else
  for (const row of Object.keys(ROWS))
    execFileSync(process.execPath, [process.argv[1], row], { stdio: 'inherit' });
