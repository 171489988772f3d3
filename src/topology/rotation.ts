// Pure: a replica leaves the rotation at its first fault, and returns only after it has stayed healthy.

import { type Fitness, LAGGING } from './driver.js';

/** A replica that left for lag must get this far under the limit, or one that hovers there would flap. */
const RETURN_BELOW = 0.8;
const PROBATION_CHECKS = 4;
const MAX_PROBATION_MS = 1000;

export type RotationState =
  | { readonly state: 'in' }
  | { readonly state: 'out'; readonly problem: string }
  | { readonly state: 'probation'; readonly problem: string; readonly since: number };

export interface RotationRules {
  readonly maxLag: number;
  readonly interval: number;
  /** With no primary to fall back on, a fit replica is needed at once. */
  readonly primaryDown: boolean;
}

/** `previous` is undefined for a server that has not been judged as a replica before. */
export function rotate(
  previous: RotationState | undefined,
  fitness: Fitness,
  at: number,
  rules: RotationRules,
): RotationState {
  if (fitness.problem) return { state: 'out', problem: fitness.problem };
  if (!previous || previous.state === 'in' || rules.primaryDown) return { state: 'in' };

  const { problem } = previous;
  if (problem === LAGGING && (fitness.lag ?? 0) > rules.maxLag * RETURN_BELOW) return { state: 'out', problem };
  const since = previous.state === 'probation' ? previous.since : at;
  const probation = Math.min(MAX_PROBATION_MS, rules.interval * PROBATION_CHECKS);
  return at - since >= probation ? { state: 'in' } : { state: 'probation', problem, since };
}
