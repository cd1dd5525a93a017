import { ContextIdFactory } from '@nestjs/core';
import { closeLater } from './app.js';

/** Until the test ends, durable providers are made once for user `cy` (south) and once for all others (north). */
export function useTenants() {
  const trees = new Map();
  ContextIdFactory.apply({
    attach(contextId, request: any) {
      const tenant = request.headers['x-user'] === 'cy' ? 'south' : 'north';
      if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
      return {
        resolve: (host) => (host.isTreeDurable ? trees.get(tenant) : contextId),
        payload: { tenant },
      };
    },
  });
  closeLater({ close: () => ContextIdFactory.apply(undefined as any) });
}
