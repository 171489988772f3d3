import { expect, test } from 'vitest';
import { Grants } from '../../../src/dialect/grants.js';

const grant = (what, to = '`u`@`%`') => `GRANT ${what} TO ${to}`;

test.for([
  ['all on the schema', [grant('ALL PRIVILEGES ON `my_shop`.*')], true],
  ['all on another', [grant('USAGE ON *.*'), grant('ALL PRIVILEGES ON `my_shop2`.*')], false],
  ['a global grant', [`${grant('SELECT, TRIGGER ON *.*')} IDENTIFIED BY PASSWORD '*00'`], true],
  ['a grant on the table', [grant('SELECT (`a`, `b`), TRIGGER ON `my_shop`.`t`')], true],
  ['a grant on another table', [grant('TRIGGER ON `my_shop`.`u`')], false],
  ['a column of that name', [grant('SELECT (`a, TRIGGER, b`, `TRIGGER`) ON `my_shop`.`t`')], false],
  ['all on a procedure of its name', [grant('ALL PRIVILEGES ON PROCEDURE `my_shop`.`t`')], false],
  ['a pattern', [grant('TRIGGER ON `my\\_%`.*')], true],
  ['a pattern beside a narrower grant', [grant('TRIGGER ON `my%`.*'), grant('SELECT ON `my_shop`.*')], false],
  [
    "a role's grant beside a narrower one",
    [grant('TRIGGER ON `my_shop`.*', '`r`'), grant('SELECT ON `my_shop`.*')],
    true,
  ],
  ['a pattern under partial revokes', [grant('TRIGGER ON `my%`.*')], false, { partial_revokes: 'ON' }],
  [
    'a partial revoke',
    [grant('TRIGGER ON *.*'), 'REVOKE TRIGGER ON `my_shop`.* FROM `u`@`%`'],
    false,
    { partial_revokes: 'ON' },
  ],
  ['another case', [grant('TRIGGER ON `MY_SHOP`.*')], false],
])('TRIGGER on my_shop.t, by %s', ([, lines, holds, variables]) => {
  const grants = new Grants(lines, (name) => ({ lower_case_table_names: '0', ...variables })[name]);
  expect(grants.holds('TRIGGER', 'my_shop', 't')).toBe(holds);
});
