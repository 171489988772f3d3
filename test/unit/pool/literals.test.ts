import { expect, test } from 'vitest';
import { literalOf } from '../../../src/pool/literals.js';
import { encodeParameterDefinition } from '../../../src/protocol/column.js';
import { MYSQL_TYPE_LONGLONG, MYSQL_TYPE_VAR_STRING } from '../../../src/protocol/constants.js';

function columnOf(type) {
  const column = encodeParameterDefinition(false);
  column[column.length - 6] = type;
  return column;
}

test.for([
  // As MySQL 5.7 gives the default of sql_select_limit.
  ['18446744073709551615', '-1', MYSQL_TYPE_LONGLONG, '18446744073709551615'],
  ['5', '5', MYSQL_TYPE_VAR_STRING, "'5'"],
  ['?', '中', MYSQL_TYPE_VAR_STRING, "_utf8mb4 X'e4b8ad'"],
])('a variable that reads %s, and %s as bytes, is set to the same again', ([text, bytes, type, literal]) => {
  expect(literalOf(text, Buffer.from(bytes), columnOf(type))).toBe(literal);
});
