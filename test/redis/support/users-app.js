// One app that runs on any build of the library.
import 'reflect-metadata';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { of } from 'rxjs';

/**
 * `read(args)` stands for the database. Only the working tree takes `hasTags`, which also brings `staleMs`, and
 * `hasTenants`. The method `as(tenant, method, ...args)` calls another for a tenant.
 */
export async function startUsers(build, read, { store, through = 'Keyv', hasTags, hasTenants, ...options }) {
  const tenants = new AsyncLocalStorage();
  if (hasTenants) options.tenant = () => tenants.getStore();
  const load = (file) => import(pathToFileURL(join(build, file)));
  const { AdvisorModule } = await load('index.js');
  const { Cacheable, CacheAdviceModule, CacheEvict } = await load('cache.js');

  class Users {
    async find(...args) {
      return read(args);
    }
    async byKey(...args) {
      return read(args);
    }
    async unnamed(...args) {
      return read(args);
    }
    watch(...args) {
      return of(...read(args));
    }
    async tagged(...args) {
      return read(args);
    }
    async stale(...args) {
      return read(args);
    }
    async own(id) {
      return read([id, tenants.getStore()]);
    }
    async common(...args) {
      return read(args);
    }
    async as(tenant, method, ...args) {
      return tenants.run(tenant, () => this[method](...args));
    }
    async retag() {}
    async update() {}
    async save() {}
    async clear() {}
  }
  const key = ({ args }) => args[0].id;
  const tags = ({ args }) => [`user:${args[0]}`];
  for (const [method, ...decorators] of [
    ['find', Cacheable({ name: 'users' })],
    ['byKey', Cacheable({ name: 'users', key })],
    ['unnamed', Cacheable()],
    ['watch', Cacheable({ name: 'users' }), Reflect.metadata('design:returntype', of().constructor)],
    ['tagged', Cacheable({ name: 'users', ...(hasTags && { tags }) })],
    ['stale', Cacheable({ name: 'users', ttlMs: 1, ...(hasTags && { staleMs: 60_000 }) })],
    ['own', Cacheable({ name: 'users', ...(hasTenants && { tags }) })],
    ['common', Cacheable({ name: 'users', ...(hasTenants && { shared: true, tags }) })],
    ['retag', CacheEvict(hasTags ? { tags } : { name: 'users' })],
    ['update', CacheEvict({ name: 'users' })],
    ['save', CacheEvict({ name: 'users', key })],
    ['clear', CacheEvict({ name: 'users', all: true })],
  ]) {
    const plain = Object.getOwnPropertyDescriptor(Users.prototype, method);
    const advised = Reflect.decorate(decorators, Users.prototype, method, plain);
    Object.defineProperty(Users.prototype, method, advised);
  }

  class UsersModule {}
  const cache =
    through === 'Keyv'
      ? [CacheAdviceModule.forRoot({ store, ...options })]
      : [
          CacheModule.register({ stores: [store] }),
          CacheAdviceModule.forRoot({ store: CACHE_MANAGER, ...options }),
        ];
  Module({ imports: [AdvisorModule.forRoot(), ...cache], providers: [Users] })(UsersModule);
  const app = await NestFactory.createApplicationContext(UsersModule, { logger: false, abortOnError: false });
  return app.get(Users);
}
