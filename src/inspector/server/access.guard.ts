import { ForbiddenException, HttpException, Inject, Injectable, Scope } from '@nestjs/common';
import { PayloadTooLargeException, PreconditionFailedException, UnauthorizedException } from '@nestjs/common';
import type { CanActivate, ExecutionContext, OnModuleInit, Type } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { isObservable, lastValueFrom } from 'rxjs';
import { AdviceUsageError } from '../../core.js';
import { INSPECTOR_OPTIONS, type InspectorOptions } from '../inspector-options.js';
import { AppState } from './app-state.js';
import { credentialsOf, isFromAnotherSite, queryOf, rawOf } from './http.js';
import type { HttpRequest, HttpResponse } from './http.js';
import { PasswordCheck } from './password-check.js';

/** Metadata of the route that serves the page's HTML. */
export const IS_PAGE = Symbol('the page of the inspector');

type GuardFinder = (request: HttpRequest) => CanActivate | Promise<CanActivate>;

/** Decides who may open the page and its routes, and who may act through them. */
@Injectable()
export class AccessGuard implements CanActivate, OnModuleInit {
  private readonly password: PasswordCheck | undefined;
  private guardFinder: Promise<GuardFinder> | undefined;

  constructor(
    @Inject(INSPECTOR_OPTIONS) private readonly options: InspectorOptions,
    @Inject(AppState) private readonly state: AppState,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    this.password = options.password === undefined ? undefined : new PasswordCheck(options.password);
  }

  /** A guard that cannot be made fails the bootstrap, and not the first visit. */
  async onModuleInit(): Promise<void> {
    const { path, guard } = this.options;
    if (path !== undefined && guard) await (this.guardFinder ??= this.finderOf(guard));
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<HttpRequest>();
    // A link may lead to the page itself, which holds no data.
    const isPage = Reflect.hasMetadata(IS_PAGE, context.getHandler());
    if (!isPage && isFromAnotherSite(request)) {
      throw new ForbiddenException('Only the inspector’s own page may ask for this.');
    }
    const response = context.switchToHttp().getResponse<HttpResponse>();
    this.checkPassword(request, response);
    if (!(await this.passesGuard(request, context))) return false;
    this.checkProcess(request, response);
    if (request.method === 'POST') this.checkAction(request);
    return true;
  }

  private checkPassword(request: HttpRequest, response: HttpResponse): void {
    if (!this.password) return;
    const credentials = credentialsOf(request);
    const address = request.ip ?? 'an unknown address';
    const isTyped = request.headers['x-inspector'] !== 'page';
    const verdict = credentials && this.password.check(credentials.password, address, isTyped);
    if (verdict?.isRight) return;
    if (verdict?.waitMs) {
      const seconds = Math.ceil(verdict.waitMs / 1000);
      rawOf(response).setHeader('Retry-After', seconds);
      throw new HttpException(`Too many wrong passwords. Try again in ${seconds} s.`, 429);
    }
    rawOf(response).setHeader('WWW-Authenticate', 'Basic realm="Inspector", charset="UTF-8"');
    throw new UnauthorizedException();
  }

  private async passesGuard(request: HttpRequest, context: ExecutionContext): Promise<boolean> {
    if (!this.options.guard) return this.password !== undefined;
    const find = await (this.guardFinder ??= this.finderOf(this.options.guard));
    const answer = (await find(request)).canActivate(context);
    return Boolean(await (isObservable(answer) ? lastValueFrom(answer, { defaultValue: false }) : answer));
  }

  private checkProcess(request: HttpRequest, response: HttpResponse): void {
    if ((queryOf(request).get('process') ?? this.state.id) === this.state.id) return;
    // A load balancer that goes by connection would send each further try here too.
    rawOf(response).shouldKeepAlive = false;
    throw new PreconditionFailedException('The request is meant for another process. Nothing was done.');
  }

  private checkAction({ headers }: HttpRequest): void {
    if (!this.options.allowControl) {
      throw new ForbiddenException('This inspector only reads. Set allowControl to watch, trip or reset.');
    }
    // A form on another site cannot set a header. This protects browsers that do not send a request's origin.
    if (headers['x-inspector'] === undefined) {
      throw new ForbiddenException('Only the inspector’s own page may ask for this.');
    }
    if (Number(headers['content-length']) > 0) throw new PayloadTooLargeException('It takes no body.');
  }

  /** Uses the app's provider of the class if there is one, and otherwise makes the guard, as `@UseGuards` does. */
  private async finderOf(guard: Type<CanActivate> | CanActivate): Promise<GuardFinder> {
    if (typeof guard !== 'function') return () => guard;
    const { moduleRef } = this;
    const scope = this.scopeOfProvider(guard);
    if (scope !== undefined && scope !== Scope.DEFAULT) {
      return (request) => {
        const contextId = ContextIdFactory.getByRequest(request);
        moduleRef.registerRequestByContextId(request, contextId);
        return moduleRef.resolve(guard, contextId, { strict: false });
      };
    }
    const made = scope === undefined ? await this.create(guard) : moduleRef.get(guard, { strict: false });
    if (typeof made.canActivate === 'function') return () => made;
    throw new AdviceUsageError(`InspectorModule: the guard ${guard.name} has no canActivate method.`);
  }

  private async create(guard: Type<CanActivate>): Promise<CanActivate> {
    try {
      return await this.moduleRef.create(guard);
    } catch (cause) {
      throw new AdviceUsageError(
        `InspectorModule cannot make the guard ${guard.name}. List it in the providers of a module that has what it injects.`,
        { cause },
      );
    }
  }

  private scopeOfProvider(type: Type): Scope | undefined {
    try {
      return this.moduleRef.introspect(type).scope;
    } catch {
      // Nest has no other way to ask whether a provider exists.
      return undefined;
    }
  }
}
