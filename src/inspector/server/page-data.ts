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

/** All keys of one lock. The times are those of the longest hold and of the longest wait. */
export interface LockStatus {
  name: string;
  held: number;
  heldMs: number;
  waiting: number;
  waitedMs: number;
  /** Set if a call with no `maxHoldMs` has held a key for over a minute. */
  mayBeHanging?: true;
}

export interface Status {
  /** A request that gives `id` as its parameter `process` is refused by any other process, with 412. */
  process: { id: string; host: string; pid: number; uptimeSeconds: number };
  allowControl: boolean;
  /** An `AdviceMap` with another `revision` may be out of date. */
  adviceRevision: number;
  circuits: { name: string; state: 'closed' | 'open' | 'half-open'; isTripped: boolean }[];
  locks: LockStatus[];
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
  /** The library's decorator for this advice, however it was put there. */
  builtIn?: string;
  definedAt: string;
  options: Json;
}

export interface MappedMethod {
  className: string;
  methodName: string;
  static: boolean;
  /** Indexes into the map's list of advice, the outermost first. */
  advice: number[];
  /** For each wrapper that other code has put on the method, how many advice are outside it. */
  foreignWrappers: number[];
}

export interface AdviceMap {
  revision: number;
  /** Each advice is listed only once, since one pointcut may be on thousands of methods. */
  advice: MappedAdvice[];
  methods: MappedMethod[];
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
