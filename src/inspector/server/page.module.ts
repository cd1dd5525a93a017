import type { ServerResponse } from 'node:http';
import { Controller, Inject, Module, VERSION_NEUTRAL } from '@nestjs/common';
import type { DynamicModule, MiddlewareConsumer, NestModule, Type } from '@nestjs/common';
import { LibraryModule } from '../../reflect/library-copies.js';
import { INSPECTOR_OPTIONS, type InspectorOptions } from '../inspector-options.js';
import { Watches } from '../watch/watches.js';
import { AdviceMapper } from './advice-mapper.js';
import { EventCounts } from './event-counts.js';
import { SAFETY_HEADERS } from './http.js';
import { PageRoutes } from './page-routes.js';
import { PageWatches } from './page-watches.js';

const CONTROLLER = Symbol('the controller of the inspector');

/** Serves the page, if its options have a `path`. */
@LibraryModule
@Module({ providers: [AdviceMapper, EventCounts, PageWatches] })
export class PageModule implements NestModule {
  constructor(
    @Inject(INSPECTOR_OPTIONS) private readonly options: InspectorOptions,
    @Inject(CONTROLLER) private readonly controller: Type,
    @Inject(Watches) private readonly watches: Watches,
    @Inject(EventCounts) private readonly counts: EventCounts,
  ) {}

  /** Nest calls this just before it reads the controllers' paths, and only in an app that serves HTTP. */
  configure(consumer: MiddlewareConsumer): void {
    const { path } = this.options;
    Controller({ path: path ?? [], version: VERSION_NEUTRAL })(this.controller);
    if (path === undefined) return;
    this.counts.begin();
    // Middleware runs before the app's global guards: their refusals get the headers too, and their calls are not watched.
    const prepare = (_request: unknown, response: ServerResponse, next: () => void): void => {
      for (const [name, value] of SAFETY_HEADERS) response.setHeader(name, value);
      this.watches.unwatched(next);
    };
    consumer.apply(prepare).forRoutes(this.controller);
  }
}

/** Adds a controller class of its own to the module, since a path is metadata on the class. */
export function withPage(module: DynamicModule): DynamicModule {
  @Controller([])
  class InspectorController extends PageRoutes {}

  const providers = [
    ...(module.providers ?? []),
    { provide: CONTROLLER, useFactory: () => InspectorController },
  ];
  return { ...module, providers, controllers: [InspectorController] };
}
