/** The routes lie below the page, wherever a prefix or a proxy has put it. */
const BASE = location.origin + location.pathname.replace(/\/$/, '');
const TIMEOUT_MS = 10_000;

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

async function request(route: string, init: RequestInit): Promise<Response> {
  const response = await fetch(`${BASE}/${route}`, init);
  if (response.ok) return response;
  // The app's own filters and proxies may answer in any form.
  const body = (await response.json().catch(() => undefined)) as { message?: unknown } | undefined;
  const message = typeof body?.message === 'string' ? body.message : `The app answered ${response.status}.`;
  throw new Refusal(response.status, message);
}

export async function read<Data>(route: string): Promise<Data> {
  return (await request(route, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json() as Promise<Data>;
}

export function act(
  route: string,
  parameters: Record<string, string>,
  signal = AbortSignal.timeout(TIMEOUT_MS),
): Promise<Response> {
  const query = new URLSearchParams(parameters).toString();
  return request(`${route}?${query}`, { method: 'POST', headers: { 'X-Inspector': '1' }, signal });
}

/** Each line of an answer, as it arrives. */
export async function* linesOf<Line>(response: Response): AsyncGenerator<Line> {
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split('\n');
    lines[0] = unfinished + lines[0]!;
    unfinished = lines.pop()!;
    for (const line of lines) yield JSON.parse(line) as Line;
  }
}
