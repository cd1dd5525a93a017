/** All that a client is told of a fault in the app. */
export const INTERNAL_ERROR = 'Internal server error';

/** Sends an `exception` event to the client of a gateway. */
export function answerSocket(client: SocketClient, reply: object): void {
  // On a plain WebSocket `emit` is local; on socket.io it reaches the client.
  if (typeof client.readyState === 'number') client.send(JSON.stringify({ event: 'exception', data: reply }));
  else client.emit('exception', reply);
}

interface SocketClient {
  readyState?: unknown;
  send(text: string): void;
  emit(event: string, payload: unknown): void;
}

/** An error for a resolver to throw, of which a GraphQL client sees only the message and the extensions. */
export function graphqlError(message: string, extensions: object): Error {
  // Outside production, Apollo copies the stack into the response.
  return Object.assign(new Error(message), { stack: message, extensions });
}
