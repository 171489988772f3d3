// SET sluice_route, sluice_source and sluice_consistency.

import { CONSISTENCIES, excerpt, ROUTES } from './hints.js';
import type { Preferences, Refusal } from './route-hints.js';
import type { Router } from './router.js';

/** The name keeps its `sluice_` prefix, and the value is undefined for DEFAULT. */
export function applyPreference(
  preferences: Preferences,
  name: string,
  value: string | undefined,
  router: Pick<Router, 'resolveSource'>,
): Preferences | Refusal {
  const choose = <Choice extends string>(key: keyof Preferences, choices: readonly Choice[]): Preferences | Refusal => {
    const choice = choices.find((candidate) => candidate === value?.toLowerCase());
    if (choice || value === undefined) return { ...preferences, [key]: choice };
    return { type: 'invalid', message: `${name} cannot be ${excerpt(value)}; use ${choices.join(', ')} or DEFAULT` };
  };
  switch (name) {
    case 'sluice_route':
      return choose('route', ROUTES);
    case 'sluice_consistency':
      return choose('consistency', CONSISTENCIES);
    case 'sluice_source': {
      // The name is kept as it was given, since a reload may add or remove that source.
      const resolved = value === undefined ? value : router.resolveSource(value);
      return typeof resolved === 'object' ? resolved : { ...preferences, source: value };
    }
    default:
      return {
        type: 'invalid',
        message: `unknown setting ${excerpt(name)}; there are sluice_route, sluice_source and sluice_consistency`,
      };
  }
}
