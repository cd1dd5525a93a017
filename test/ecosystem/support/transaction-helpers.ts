import { afterCommit, currentTransaction } from 'nestjs-advisor';
import { loadRecipe } from './recipes';

export const loadHelpers = () => loadRecipe('transaction-helpers');

/** `watch(name)` queues work in the transaction in force. That work fills `announced` and `ends`. */
export function watchEnds() {
  const announced: string[] = [];
  const ends: Record<string, string> = {};
  const watch = (name: string) => {
    afterCommit(() => void announced.push(name));
    currentTransaction()!.afterEnd((end) => void (ends[name] = end));
  };
  return { announced, ends, watch };
}

/** The SQLSTATE of an error, wherever its library keeps it. */
export const sqlStateOf = (error) => (error.cause ?? error.original ?? error).code;
