// What the server sends to the page. Both come in one package, so this may change in any release.
import type { Json } from '../../redaction/values/show-copy.js';
import type { CallTree } from '../watch/call-tree.js';

/** How often one type of event came for one method, circuit, limit, lock or cache. */
export interface Series {
  type: string;
  subject: string;
  /** One count for each interval of `stepMs`, the newest last. */
  counts: number[];
}

export interface Status {
  process: { host: string; pid: number; uptimeSeconds: number };
  allowControl: boolean;
  circuits: { name: string; state: 'closed' | 'open' | 'half-open' }[];
  limits: { name: string; limit: number; running: number; queued: number }[];
  series: Series[];
  stepMs: number;
  /** Whether there were more series than are kept. */
  hasUncounted: boolean;
  isCacheStoreDown: boolean;
}

export interface MappedAdvice {
  name: string;
  source: string;
  decorator?: string;
  definedAt: string;
  options: Json;
}

export interface AdviceMap {
  /** Each advice is listed only once, since one pointcut may be on thousands of methods. */
  advice: MappedAdvice[];
  /** A method's `advice` has indexes into the list above, the outermost first. */
  methods: { className: string; methodName: string; static: boolean; advice: number[] }[];
}

/** One line of the streamed response to a watch. The last line has the trees. */
export interface WatchProgress {
  id: string;
  /** How many methods it watches. */
  methods: number;
  /** How many trees it has. */
  count: number;
  trees?: CallTree[];
}
