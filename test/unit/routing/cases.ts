// Statements and the route that each takes with no rules. `only` names the one flavor that has the syntax.

import { readFileSync } from 'node:fs';

export const CASES: { sql: string; route: string; only?: string; invalid?: boolean; needsServer?: boolean }[] =
  readFileSync(new URL('cases.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
