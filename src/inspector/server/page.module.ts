import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Inject, Module, VERSION_NEUTRAL } from '@nestjs/common';
import type { DynamicModule, MiddlewareConsumer, NestModule, Type } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { LibraryModule } from '../../reflect/library-copies.js';
import { INSPECTOR_OPTIONS, type InspectorOptions } from '../inspector-options.js';
import { Watches } from '../watch/watches.js';
import { AdviceMapper } from './advice-mapper.js';
import { AppState } from './app-state.js';
import { EventCounts } from './event-counts.js';
import { SAFETY_HEADERS } from './http.js';
import { PageRoutes } from './page-routes.js';
import { PageWatches } from './page-watches.js';

type MiddlewareRequest = IncomingMessage & { readonly originalUrl: string };
type FastifyConfig = { readonly ignoreTrailingSlash?: boolean; readonly routerOptions?: FastifyConfig };

const CONTROLLER = Symbol('the controller of the inspector');

/** Serves the page, if its options have a `path`. */
@LibraryModule
@Module({ providers: [AdviceMapper, AppState, EventCounts, PageWatches] })
export class PageModule implements NestModule {
  constructor(
    @Inject(INSPECTOR_OPTIONS) private readonly options: InspectorOptions,
    @Inject(CONTROLLER) private readonly controller: Type,
    @Inject(Watches) private readonly watches: Watches,
    @Inject(EventCounts) private readonly counts: EventCounts,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {}

  /** Nest calls this just before it reads the controllers' paths, and only in an app that serves HTTP. */
  configure(consumer: MiddlewareConsumer): void {
    const { path } = this.options;
    Controller({ path: path ?? [], version: VERSION_NEUTRAL })(this.controller);
    if (path === undefined) return;
    this.counts.begin();
    const isSlashRouted = this.routesTrailingSlash();
    // Middleware runs before the app's global guards: their refusals get the headers too, and their calls are not watched.
    const prepare = (request: MiddlewareRequest, response: ServerResponse, next: () => void): void => {
      for (const [name, value] of SAFETY_HEADERS) response.setHeader(name, value);
      const lastPart = isSlashRouted ? undefined : /^[^?]*\/([^/?]+)\/(\?|$)/.exec(request.originalUrl)?.[1];
      // Relative, since a proxy may have put the page elsewhere.
      if (lastPart && request.method === 'GET') response.writeHead(307, { Location: `../${lastPart}` }).end();
      else this.watches.unwatched(next);
    };
    consumer.apply(prepare).forRoutes(this.controller);
  }

  /** To Fastify, a path with a slash at its end is another path, unless the app has told it otherwise. */
  private routesTrailingSlash(): boolean {
    const { httpAdapter } = this.adapterHost;
    if (httpAdapter.getType() !== 'fastify') return true;
    const { initialConfig } = httpAdapter.getInstance<{ initialConfig: FastifyConfig }>();
    return Boolean(initialConfig.ignoreTrailingSlash || initialConfig.routerOptions?.ignoreTrailingSlash);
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
