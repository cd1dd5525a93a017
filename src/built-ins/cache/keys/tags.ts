import { AdviceUsageError } from '../../../core.js';

/**
 * Tags are the keys of one more cache, under a name that no user can give. So all that is done for an eviction by key
 * is done for an eviction by tag too.
 */
export const TAG_CACHE = '';

/** Every lookup in a store reads a stamp for each of the entry's tags. */
export const MAX_TAGS_OF_ENTRY = 100;
export const MAX_TAGS_OF_EVICTION = 1000;
const MAX_TAG_LENGTH = 256;

const isTag = (tag: unknown): boolean =>
  typeof tag === 'string' && tag !== '' && tag.length <= MAX_TAG_LENGTH;

/**
 * Checks a user's tags, and gives them sorted and without repeats.
 * @param source where the tags came from, as in "Cacheable on Users#find"
 */
export function checkTags(tags: unknown, max: number, source: string): string[] {
  const unique = Array.isArray(tags) ? [...new Set<unknown>(tags)] : undefined;
  if (unique && unique.length <= max && unique.every(isTag)) return (unique as string[]).sort();
  throw new AdviceUsageError(
    `The "tags" of ${source} must be a list of at most ${max} strings, each of 1 to ${MAX_TAG_LENGTH} characters, ` +
      'such as [`user:${id}`].',
  );
}
