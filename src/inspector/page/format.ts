const WHOLE = new Intl.NumberFormat('en');

export const whole = (count: number): string => WHOLE.format(count);

export const timeOf = (date: Date): string => date.toLocaleTimeString();

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${whole(count)} ${count === 1 ? one : many}`;
}

export function duration(ms: number): string {
  if (ms >= 1000) return `${(ms / 1000).toFixed(2)} s`;
  return `${ms.toFixed(ms >= 100 || Number.isInteger(ms) ? 0 : ms >= 1 ? 1 : 2)} ms`;
}

export function age(seconds: number): string {
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export const heldFor = (ms: number): string => (ms < 1000 ? duration(ms) : age(Math.floor(ms / 1000)));

/** JSON as one would write it in code. */
export function asCode(value: unknown): string {
  // Such as [REDACTED] or [Function retry], which stand for a value and are no string.
  if (typeof value === 'string' && /^\[[A-Z].*\]$/.test(value)) return value;
  if (Array.isArray(value)) return `[${value.map(asCode).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const fields = Object.entries(value).map(([key, field]) => `${key}: ${asCode(field)}`);
  return fields.length > 0 ? `{ ${fields.join(', ')} }` : '{}';
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
