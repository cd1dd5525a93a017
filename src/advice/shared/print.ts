import { Fields, Note, type Snapshot } from './snapshot.js';

/** A snapshot as one would write it in code. */
export function print(snapshot: Snapshot): string {
  if (typeof snapshot === 'string') return JSON.stringify(snapshot);
  if (typeof snapshot === 'bigint') return `${snapshot}n`;
  if (snapshot instanceof Note) return snapshot.text;
  if (Array.isArray(snapshot)) return `[${snapshot.map(print).join(', ')}]`;
  if (!(snapshot instanceof Fields)) return String(snapshot);
  const fields = snapshot.entries.map(
    ([key, value]) => `${/^[\w$]+$/.test(key) ? key : print(key)}: ${print(value)}`,
  );
  const body = [...fields, ...(snapshot.isCut ? ['…'] : [])].join(', ');
  return `${snapshot.className ? `${snapshot.className} ` : ''}${body ? `{ ${body} }` : '{}'}`;
}
