import { Get, Inject, NotFoundException, Post, Req, Res, SetMetadata } from '@nestjs/common';
import { StreamableFile, UseGuards } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { LogWriter } from '../../logging/log-writer.js';
import { INSPECTOR_OPTIONS, type InspectorOptions } from '../inspector-options.js';
import { AccessGuard, IS_PAGE } from './access.guard.js';
import { AdviceMapper } from './advice-mapper.js';
import { AppState } from './app-state.js';
import { EventCounts } from './event-counts.js';
import { credentialsOf, parametersOf, rawOf, SAFETY_HEADERS } from './http.js';
import type { HttpRequest, HttpResponse } from './http.js';
import type { Status } from './page-data.js';
import { PageWatches, WATCH_FIELDS } from './page-watches.js';
import { PAGE } from './page.generated.js';

/**
 * The page, and the routes that are private to it. Every POST is an action, which `AccessGuard` allows or refuses.
 * Each handler writes the response itself, so that an interceptor of the app cannot wrap or cache what the page reads.
 */
@UseGuards(AccessGuard)
// What `@ApiExcludeController()` sets.
@SetMetadata('swagger/apiExcludeController', [true])
export class PageRoutes {
  constructor(
    @Inject(INSPECTOR_OPTIONS) private readonly options: InspectorOptions,
    @Inject(AdviceMapper) private readonly mapper: AdviceMapper,
    @Inject(AppState) private readonly state: AppState,
    @Inject(EventCounts) private readonly counts: EventCounts,
    @Inject(PageWatches) private readonly watches: PageWatches,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {}

  @Get()
  @SetMetadata(IS_PAGE, true)
  page(@Res() response: HttpResponse): void {
    this.send(response, 'text/html', PAGE);
  }

  @Get('map')
  async map(@Res() response: HttpResponse): Promise<void> {
    this.sendJson(response, await this.mapper.map());
  }

  @Get('status')
  status(@Res() response: HttpResponse): void {
    this.sendJson(response, {
      allowControl: this.options.allowControl ?? false,
      adviceRevision: this.mapper.revision,
      ...this.state.read(),
      ...this.counts.read(),
    } satisfies Status);
  }

  @Post('trip')
  trip(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.controlCircuit('trip', request, response);
  }

  @Post('reset')
  reset(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.controlCircuit('reset', request, response);
  }

  @Post('watch')
  watch(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    const form = parametersOf(request, ...WATCH_FIELDS);
    const { id, lines } = this.watches.start(form);
    logAction(request, `started the watch ${id} with ${JSON.stringify(form)}`);
    const raw = rawOf(response);
    raw.once('close', () => this.watches.stop(id));
    // Tells nginx to pass each line on at once.
    raw.setHeader('X-Accel-Buffering', 'no');
    // A watch ends at shutdown, and its connection must not then keep the server waiting.
    raw.shouldKeepAlive = false;
    this.send(response, 'application/x-ndjson', new StreamableFile(lines));
  }

  @Post('stop')
  stop(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    const { id = '' } = parametersOf(request, 'id');
    if (!this.watches.stop(id)) throw new NotFoundException('This process has no such watch.');
    logAction(request, `stopped the watch ${id}`);
    this.sendJson(response, {});
  }

  private controlCircuit(action: 'trip' | 'reset', request: HttpRequest, response: HttpResponse): void {
    const { name = '' } = parametersOf(request, 'name');
    const control = this.state.resilience;
    if (!control?.circuits().some((circuit) => circuit.name === name)) {
      throw new NotFoundException('This process has no such circuit.');
    }
    control[action](name);
    logAction(request, `${action === 'trip' ? 'tripped' : 'reset'} the circuit ${JSON.stringify(name)}`);
    this.sendJson(response, {});
  }

  private sendJson(response: HttpResponse, body: object): void {
    this.send(response, 'application/json', JSON.stringify(body));
  }

  private send(response: HttpResponse, type: string, body: string | StreamableFile): void {
    const { httpAdapter } = this.adapterHost;
    // Set again, over any that the app has set since the inspector's middleware ran.
    for (const [name, value] of SAFETY_HEADERS) httpAdapter.setHeader(response, name, value);
    httpAdapter.setHeader(response, 'Content-Type', `${type}; charset=utf-8`);
    httpAdapter.reply(response, body, 200);
  }
}

function logAction(request: HttpRequest, action: string): void {
  const user = credentialsOf(request)?.user.slice(0, 64);
  const who = `${user ? JSON.stringify(user) : 'Someone'} at ${request.ip ?? 'an unknown address'}`;
  new LogWriter('Inspector').report('warn', `${who} ${action}.`);
}
