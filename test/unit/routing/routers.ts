// Routers made from the text of a proxy.toml, for the tests of this folder.

import { decide, FRESH_SESSION } from '../../../src/routing/decide.js';
import { NO_PREFERENCES } from '../../../src/routing/route-hints.js';
import { Router } from '../../../src/routing/router.js';
import { analyze } from '../../../src/sql/analyze.js';
import { load, MINIMAL } from '../config/loading.js';
import { MARIADB } from '../sql/syntaxes.js';

export const TWO_SOURCES = `
[[users]]
name = "app"
password = "x"
[sources.main]
primary = "db1"
replicas = [{ address = "db2", tags = ["reports"] }]
schemas = ["stu"]
[sources.school]
primary = "db3"
schemas = ["tech"]
[proxy]
default_source = "main"
`;

/** Each rule is the inside of an inline table. */
export function tomlWith(rules: string[], base = MINIMAL) {
  return `rules = [${rules.map((rule) => `{ ${rule} }`).join(',\n')}]\n${base}`;
}

export function routerWith(rules: string[] = [], base = MINIMAL) {
  const router = new Router(load(tomlWith(rules, base)));
  const run = (text: string | Buffer, { syntax = MARIADB, preferences = {}, ...client } = {}) => {
    // As in a packet, the SQL does not start the buffer.
    const sql = Buffer.concat([Buffer.from("'/*\x03"), Buffer.from(text)]);
    const facts = analyze(sql, 4, syntax);
    const hints = router.steer(sql, 4, syntax, facts, {
      ...{ user: 'app', address: '127.0.0.1', schema: 'shop', homeSource: 'main', ...client },
      preferences: { ...NO_PREFERENCES, ...preferences },
    });
    return { facts, hints };
  };
  return {
    router,
    steer: (...args: Parameters<typeof run>) => run(...args).hints,
    decide(...args: Parameters<typeof run>) {
      const { facts, hints } = run(...args);
      return hints.type === 'steer' ? decide(facts, hints, FRESH_SESSION) : { route: hints.type };
    },
  };
}
