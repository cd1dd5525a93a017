import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';

const users = new AsyncLocalStorage<string | undefined>();

export function currentUser(): string | undefined {
  return users.getStore();
}

/** Believes the `x-user` header. A real app would authenticate here. */
export function identifyUser(request: IncomingMessage, _response: unknown, next: () => void): void {
  users.run(request.headers['x-user']?.toString(), next);
}
