// Facts in a form that is cheap to pass between threads, where the receiver has to build every object again.

import type { Effect, Facts, Statement } from './facts.js';

export interface PackedFacts extends Omit<Facts, 'statements' | 'boundaries'> {
  readonly distinct: readonly Statement[];
  /** For each statement, its place in `distinct`. */
  readonly order: Uint32Array;
  readonly boundaries: Uint32Array | undefined;
}

export function pack({ statements, boundaries, hints, ...rest }: Facts): PackedFacts {
  const places = new Map<string, number>();
  const distinct: Statement[] = [];
  const order = Uint32Array.from(statements, (statement) => {
    const effects = [...new Map(statement.effects.map((each, i) => [repeatKeyOf(each) ?? i, each])).values()];
    const key =
      effects.length > 0
        ? JSON.stringify([statement.kind, statement.traits, effects])
        : statement.kind + statement.traits;
    const place = places.get(key) ?? distinct.push({ ...statement, effects }) - 1;
    places.set(key, place);
    return place;
  });
  return {
    ...rest,
    hints: [...new Set(hints)],
    distinct,
    order,
    boundaries: boundaries && Uint32Array.from(boundaries),
  };
}

export function unpack({ distinct, order, boundaries, ...rest }: PackedFacts): Facts {
  const statements = new Array<Statement>(order.length);
  for (let i = 0; i < order.length; i++) statements[i] = distinct[order[i] as number] as Statement;
  return { ...rest, statements: statements as [Statement, ...Statement[]], boundaries };
}

/** Equal for effects of which one says as much as many. */
function repeatKeyOf(effect: Effect): string | undefined {
  if (effect.type === 'user_variable' || effect.type === 'read_variable') return `${effect.type} ${effect.name}`;
  // Unlike the other values, it is never put into the text.
  return effect.type === 'session_value' && effect.value === 'insert_id' ? effect.value : undefined;
}
