import { Fields, Note, type Snapshot } from '../shared/snapshot.js';
import type { Json } from './audit-sink.js';

/** What JSON has no form for becomes text: `10n` is `"10"`, `NaN` is `"NaN"`. */
export function toJson(snapshot: Snapshot): Json {
  if (snapshot === undefined) return null;
  if (snapshot instanceof Note) return snapshot.text;
  if (typeof snapshot === 'bigint') return String(snapshot);
  if (typeof snapshot === 'number') return Number.isFinite(snapshot) ? snapshot || 0 : String(snapshot);
  // Half of a surrogate pair, as a cut can leave, is refused by strict JSON parsers.
  if (typeof snapshot === 'string') return snapshot.replace(/\p{Cs}/gu, '\ufffd');
  if (Array.isArray(snapshot)) return snapshot.map(toJson);
  if (!(snapshot instanceof Fields)) return snapshot;
  const entries = snapshot.entries.filter(([, value]) => value !== undefined);
  const fields = Object.fromEntries(entries.map(([key, value]) => [key, toJson(value)]));
  return snapshot.isCut ? { ...fields, '…': 'more' } : fields;
}
