import { connect, from, mergeMap, ReplaySubject, type Observable } from 'rxjs';
import { currentSignal } from '../../core.js';
import { isThenable, kindOf } from '../../results/result-kind.js';
import type { CallEntry } from './call-entry.js';
import type { Flight } from './flights.js';

/** The two ways in which a call can get its result without joining another. */
interface Ways {
  /** Looks the entry up, and runs the method after a miss. Gives the result that the flight's callers share. */
  lead(flight: Flight): unknown;
  /** Runs the method as if there were no cache. */
  runAlone(): unknown;
}

/**
 * Joins the flight to the call's entry that is under way, or begins one.
 * @param isSecondTry whether any flight that is under way is known to have begun after this call
 */
export function singleFlight(entry: CallEntry, ways: Ways, isSecondTry = false): unknown {
  const underWay = entry.joinableFlight();
  if (entry.isBarred() || underWay?.awaitsCaller) return ways.runAlone();
  const flight = underWay ?? entry.beginFlight();
  flight.addCaller(currentSignal());
  if (!underWay) return (flight.result = ways.lead(flight));
  const isSurelyCurrent = isSecondTry || !flight.mayBeOutdated;
  return isSurelyCurrent ? join(entry, flight, flight.result, ways) : joinIfCurrent(entry, flight, ways);
}

function join(entry: CallEntry, flight: Flight, result: unknown, { runAlone }: Ways): unknown {
  const { lookup, sharing } = flight;
  if (isThenable(lookup)) void lookup.then((found) => entry.report(found));
  else entry.report(lookup!);
  if (isThenable(result)) {
    const joined = result.then((value) => (flight.isShareable ? value : runAlone()));
    return sharing ? sharing.guardPromise(joined, runAlone) : joined;
  }
  const isSharedStream = sharing && kindOf(result) === 'observable';
  return isSharedStream ? sharing.guardStream(result as Observable<unknown>, runAlone) : result;
}

/** Another machine may have evicted the entry since the flight's lookup. The call looks for itself, and joins only if none has. */
function joinIfCurrent(entry: CallEntry, flight: Flight, ways: Ways): unknown {
  const chooseNextStep = async (result: unknown): Promise<() => unknown> => {
    const [ofFlight, own] = await Promise.all([flight.lookup, entry.lookUp()]);
    if (ofFlight!.stamps === own.stamps) return () => join(entry, flight, result, ways);
    entry.dropFlight(flight);
    return () => singleFlight(entry, ways, true);
  };
  if (isThenable(flight.result)) return chooseNextStep(flight.result).then((step) => step());
  // The flight's values are kept while the call looks.
  const afterLookup = (values: Observable<unknown>): Observable<unknown> =>
    from(chooseNextStep(values)).pipe(mergeMap((step) => step() as Observable<unknown>));
  return (flight.result as Observable<unknown>).pipe(
    connect(afterLookup, { connector: () => new ReplaySubject() }),
  );
}
