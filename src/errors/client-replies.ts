import { HttpStatus, type ArgumentsHost } from '@nestjs/common';
import { STATUS_CODES, type ServerResponse } from 'node:http';
import { CallbackError } from './callback.error.js';
import { INTERNAL_ERROR, logInFull, revealed } from './concealed-errors.js';
import { UnavailableError } from './unavailable.error.js';

interface SocketClient {
  readyState?: unknown;
  disconnected?: boolean;
  send(text: string): void;
  emit(event: string, payload: unknown): void;
}

/** Node's own response, which Fastify keeps in `raw`. */
export function rawResponseOf(host: ArgumentsHost): ServerResponse {
  const response = host.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
  return response.raw ?? response;
}

/** Whether a reply can still tell a client of an error. The handlers of other packages, such as bots, may have no client. */
export function canClientHear(host: ArgumentsHost): boolean {
  switch (host.getType<string>()) {
    case 'http': {
      const { headersSent, destroyed } = rawResponseOf(host);
      return !headersSent && !destroyed;
    }
    case 'ws': {
      // A plain WebSocket is open in state 1. socket.io has `disconnected`.
      const client = host.switchToWs().getClient<SocketClient>();
      return typeof client.readyState === 'number' ? client.readyState === 1 : !client.disconnected;
    }
    default:
      return ['rpc', 'graphql'].includes(host.getType());
  }
}

/** Sends an `exception` event to the client of a gateway. */
export function answerSocket(client: SocketClient, reply: object): void {
  // On a plain WebSocket `emit` is local; on socket.io it reaches the client.
  if (typeof client.readyState === 'number') client.send(JSON.stringify({ event: 'exception', data: reply }));
  else client.emit('exception', reply);
}

/** For a resolver to throw in place of one of the library's errors, whose message and stack GraphQL would send. */
export function errorForGraphql(error: Error): Error {
  if (error instanceof UnavailableError) {
    const status = error.getStatus();
    return graphqlError(STATUS_CODES[status]!, { code: HttpStatus[status], status, ...retryHintOf(error) });
  }
  logInFull(revealed(error));
  const errorId = error instanceof CallbackError ? error.id : undefined;
  return graphqlError(INTERNAL_ERROR, { code: 'INTERNAL_SERVER_ERROR', errorId });
}

/** A GraphQL client sees only the message and the extensions. */
function graphqlError(message: string, extensions: object): Error {
  // Outside production, Apollo copies the stack into the response.
  return Object.assign(new Error(message), { stack: message, extensions });
}

export function retryHintOf(error: UnavailableError): { retryAfterSeconds?: number } {
  const { retryAfterSeconds } = error as { retryAfterSeconds?: number };
  return retryAfterSeconds === undefined ? {} : { retryAfterSeconds };
}
