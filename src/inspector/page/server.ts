/** The routes lie below the page, wherever a prefix or a proxy has put it. */
const BASE = location.origin + location.pathname.replace(/\/$/, '');
const TIMEOUT_MS = 10_000;
/** How often a request is sent, while a load balancer gives it to other processes than the one that it names. */
const MAX_TRIES = 40;

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  /** Whether a proxy may have found one process down, while others are up. */
  get isFromProxy(): boolean {
    return this.status === 502 || this.status === 503;
  }
}

async function request(
  route: string,
  parameters: Record<string, string>,
  init: RequestInit,
): Promise<Response> {
  const url = new URL(`${BASE}/${route}`);
  url.search = new URLSearchParams(parameters).toString();
  const send = (): Promise<Response> =>
    fetch(url, { ...init, headers: { 'X-Inspector': 'page' } }).catch((cause: unknown) => {
      throw new Error('No answer.', { cause });
    });
  let response = await send();
  // Another process has done nothing with the request, so even an action is safe to repeat.
  for (let tries = 1; response.status === 412 && tries < MAX_TRIES; tries++) response = await send();
  if (response.ok) return response;
  // The app's own filters and proxies may answer in any form.
  const body = (await response.json().catch(() => undefined)) as { message?: unknown } | undefined;
  const message = typeof body?.message === 'string' ? body.message : `The app answered ${response.status}.`;
  throw new Refusal(response.status, message);
}

export async function read<Data>(route: string, parameters = {}, timeoutMs = TIMEOUT_MS): Promise<Data> {
  return (
    await request(route, parameters, { signal: AbortSignal.timeout(timeoutMs) })
  ).json() as Promise<Data>;
}

/** @param parameters `process` is the id of the only process that may carry the action out */
export function act(
  route: string,
  parameters: Record<string, string> & { process: string },
  signal = AbortSignal.timeout(TIMEOUT_MS),
): Promise<Response> {
  return request(route, parameters, { method: 'POST', signal });
}

/** Each line of an answer, as it arrives. */
export async function* linesOf<Line>(response: Response): AsyncGenerator<Line> {
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  const next = (): ReturnType<typeof reader.read> =>
    reader.read().catch((cause: unknown) => {
      throw new Error('The connection to the app broke.', { cause });
    });
  let unfinished = '';
  for (let chunk = await next(); !chunk.done; chunk = await next()) {
    const lines = chunk.value.split('\n');
    lines[0] = unfinished + lines[0]!;
    unfinished = lines.pop()!;
    for (const line of lines) yield JSON.parse(line) as Line;
  }
}
