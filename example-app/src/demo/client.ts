import { STATUS_CODES } from 'node:http';
import { print } from './output.js';

interface Request {
  body?: object;
  user?: string;
  /** Picks what is worth printing from a long answer. */
  show?: (text: string) => string[];
}

/** Sends requests to the bank and prints them. An unexpected status ends the demo. */
export class Client {
  constructor(private readonly url: string) {}

  async send(path: string, expected: number, { body, user = 'jane', show }: Request = {}): Promise<void> {
    const method = body ? 'POST' : 'GET';
    print('request', `${method} ${path}${body ? ` ${JSON.stringify(body)} as ${user}` : ''}`);
    const headers = { 'content-type': 'application/json', 'x-user': user };
    const response = await fetch(this.url + path, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    const status = `${response.ok ? '' : 'ERROR '}${response.status} ${STATUS_CODES[response.status]}`;
    const retryAfter = response.headers.get('retry-after');

    print('answer', show ? status : `${status}: ${text}`);
    for (const line of show?.(text) ?? []) print('', line);
    if (retryAfter) print('', `Retry-After: ${retryAfter}`);
    if (response.status !== expected) throw new Error(`Expected ${expected} from ${path}`);
  }
}
