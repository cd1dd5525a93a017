// Advice on each kind of provider. Imported with `?without-library`, the same app on Nest alone.
// With `?degrade`, the app agrees to run degraded.
import { bootAndReport, get } from './support.js';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Inject, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';

const library = import.meta.url.endsWith('?without-library') ? undefined : await import('nestjs-advisor');
const onUnsupportedNest = import.meta.url.endsWith('?degrade') ? 'degrade' : undefined;
const Advise = library?.Advise ?? (() => () => {});
const seen = {};
const warnings = [];
const logger = { log() {}, warn: (message) => warnings.push(message), error: console.error };
process.on('warning', ({ code, message }: any) => warnings.push(`${code} ${message}`));

@Injectable()
class Early {
  around(call) {
    return `early(${call.proceed()})`;
  }
}

/** Made long after the classes that it advises could be. */
@Injectable()
class Late {
  constructor(@Inject('SLOW') private readonly word) {}

  around(call) {
    return `${this.word}(${call.proceed()})`;
  }
}

@Injectable({ scope: Scope.TRANSIENT })
class PerClass {
  constructor(@Inject('SLOW') readonly word) {}

  around(call) {
    return `transient(${call.proceed()})`;
  }
}

@Injectable({ scope: Scope.REQUEST })
class PerRequest {
  constructor(@Inject(REQUEST) private readonly request) {}

  around(call) {
    return `${this.request.query.id}(${call.proceed()})`;
  }
}

/** A new class each time, so that no provider is advised only because another has its class. */
function advisedBy(advice, scope = Scope.DEFAULT) {
  @Injectable({ scope })
  class Service {
    @Advise(advice)
    run() {
      return 'ran';
    }
  }
  return Service;
}

const factoryOf = (provide, type) => ({ provide, useFactory: () => new type() });
const valueOf = (provide, type) => ({ provide, useValue: new type() });

class Matched {
  run() {
    return 'ran';
  }
}

/** The bound function is the pointcut's wrapper only if that was installed before the class was constructed. */
class BindsItself extends Matched {
  constructor() {
    super();
    this.run = this.run.bind(this);
  }
}

const providersWith = (name, advice) => [
  { provide: `${name} class`, useClass: advisedBy(advice) },
  { provide: `${name} transient`, useClass: advisedBy(advice, Scope.TRANSIENT) },
  factoryOf(`${name} factory`, advisedBy(advice)),
  valueOf(`${name} value`, advisedBy(advice)),
];
const SERVICES = [
  ...providersWith('early', Early),
  ...providersWith('late', Late),
  { provide: 'late alias', useExisting: 'late class' },
  { provide: 'late pointcut class', useClass: class extends Matched {} },
  { provide: 'late pointcut bound', useClass: BindsItself },
  factoryOf('late pointcut factory', class extends Matched {}),
  valueOf('late pointcut value', class extends Matched {}),
  { provide: 'transient advice', useClass: advisedBy(PerClass) },
];
const LAZY_SERVICES = providersWith('late lazy', Late);

/** One dependent for each, so that none is in time only because its dependent waited for another. */
function dependentOf({ provide }) {
  @Injectable()
  class Dependent {
    constructor(@Inject(provide) private readonly service) {
      seen[`${provide} in a constructor`] = service.run();
    }

    onModuleInit() {
      seen[`${provide} at init`] = this.service.run();
    }

    onApplicationShutdown() {
      seen[`${provide} at shutdown`] = this.service.run();
    }
  }
  return { provide: `dependent of ${provide}`, useClass: Dependent };
}

@Injectable()
class Middleware extends advisedBy(Late) {
  use(_request, _response, next) {
    seen['late middleware'] = this.run();
    next();
  }
}

@Injectable({ scope: Scope.REQUEST })
class Guard extends advisedBy(Late) {
  canActivate() {
    seen['late guard'] = this.run();
    return true;
  }
}

@Controller('scoped')
@UseGuards(Guard)
class ScopedRoutes {
  constructor(@Inject('request-scoped') private readonly service) {}

  @Get()
  get() {
    return this.service.run();
  }
}

/** Request-scoped only through the advice of its service. */
@Controller('advised')
class AdvisedRoutes {
  constructor(@Inject('advised per request') private readonly service) {}

  @Get()
  get() {
    return this.service.run();
  }
}

@Module({ providers: [...LAZY_SERVICES, ...LAZY_SERVICES.map(dependentOf)] })
class LazyModule {}

@Module({
  imports: library
    ? [
        library.AdvisorModule.forRoot({
          onUnsupportedNest,
          pointcuts: [{ advice: Late, classes: [Matched] }],
        }),
      ]
    : [],
  controllers: [ScopedRoutes, AdvisedRoutes],
  providers: [
    ...SERVICES.map(dependentOf),
    ...SERVICES,
    { provide: 'request-scoped', useClass: advisedBy(Late, Scope.REQUEST) },
    { provide: 'advised per request', useClass: advisedBy(PerRequest) },
    { provide: 'SLOW', useFactory: () => sleep(30, 'late') },
    ...[Early, Late, PerClass, PerRequest],
  ],
})
class AppModule {
  configure(consumer) {
    consumer.apply(Middleware).forRoutes(ScopedRoutes);
  }
}

/** Each key starts with the word that its advice puts around the result. */
const KEYS = [
  ...SERVICES.flatMap(({ provide }) =>
    ['in a constructor', 'at init', 'at shutdown'].map((when) => `${provide} ${when}`),
  ),
  ...LAZY_SERVICES.map(({ provide }) => `${provide} in a constructor`),
  ...[
    'late middleware',
    'late guard',
    'late request-scoped',
    'late created',
    'late lazy class once loaded',
    'first request',
    'second request',
  ],
];
const expected = Object.fromEntries(KEYS.map((key) => [key, library ? `${key.split(' ')[0]}(ran)` : 'ran']));

async function use(app) {
  seen['late request-scoped'] = await get(app, '/scoped');
  for (const id of ['first', 'second']) seen[`${id} request`] = await get(app, `/advised?id=${id}`);
  seen['late created'] = (await app.get(ModuleRef).create(advisedBy(Late))).run();
  const lazy = await app.get(LazyModuleLoader).load(() => LazyModule);
  seen['late lazy class once loaded'] = lazy.get('late lazy class').run();
  // What the app sees as it closes, and warns of, is added until the report is written.
  return { seen, expected, warnings: { toJSON: () => warnings.join('\n') } };
}

const instanceDecorator = (made) => (made?.constructor?.name.endsWith('Probe') ? new Proxy(made, {}) : made);
const instrument = process.argv.includes('instrumented') ? { instanceDecorator } : undefined;

export const ended = bootAndReport(AppModule, use, { logger, instrument });
