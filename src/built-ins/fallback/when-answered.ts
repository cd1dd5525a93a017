import { membersOf } from '../../results/promise-members.js';
import { kindOf } from '../../results/result-kind.js';

/** Calls `report` once a fallback has really answered: an async one may still reject. Gives the answer back. */
export function whenAnswered(answer: unknown, report: () => void): unknown {
  // Following a promise that has members of its own would lose them.
  if (kindOf(answer) !== 'promise' || membersOf(answer as object)) {
    report();
    return answer;
  }
  return (answer as Promise<unknown>).then((value) => {
    report();
    return value;
  });
}
