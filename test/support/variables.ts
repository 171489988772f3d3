// The session variables that a server lists, and a value other than the starting one for each that can be set.

/** These differ between any two connections or moments. */
const VOLATILE =
  /^(timestamp|pseudo_thread_id|statement_id|rand_seed[12]|gtid_(executed|purged|owned|\w+_(pos|state)))$/;

/** Without the first the driver cannot read results. MariaDB stores the others for the server, not for the session. */
const LEFT_ALONE = ['resultset_metadata', 'max_relay_log_size', 'sql_slave_skip_counter'];

/** Words that the servers' enumerations, sets and names take. Numbers choose among an enumeration too. */
const GUESSES = [
  ...['1', '2', '0', "''", "'latin1'", "'latin1_bin'", "'utf8mb4_general_ci'", "'de_DE'", "'+03:00'", "'MyISAM'"],
  ...["'index_merge=off'", "'enabled=on'", "'greedy_search=off'", "'shop/t'", "'2020-01-01'"],
];

export async function variablesOf(client) {
  const rows = await client.rows('SHOW SESSION VARIABLES');
  return Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]).filter(([name]) => !VOLATILE.test(name)));
}

function guessesFor(value) {
  if (value === 'ON' || value === 'OFF') return [value === 'ON' ? '0' : '1'];
  if (!/^[\d.]+$/.test(value)) return GUESSES;
  return Number(value) > 2 ** 30 ? ['1000000000'] : [String(Number(value) * 2 || 3600), String(Number(value) - 1), '1'];
}

/** `open` gives a new direct connection. Resolves to `[name, literal]` for each variable that its account can change. */
export async function settableVariables(open) {
  const settable = [];
  let client = await open();
  for (const [name, value] of Object.entries(await variablesOf(client))) {
    if (LEFT_ALONE.includes(name)) continue;
    for (const literal of guessesFor(value)) {
      const error = await client.query(`SET SESSION ${name} = ${literal}`).then(
        () => undefined,
        ({ errno }) => errno,
      );
      if (NOT_SETTABLE.includes(error)) break;
      if (error) continue;
      const [row] = await client.rows(`SHOW SESSION VARIABLES WHERE Variable_name = '${name}'`);
      if (row?.Value === value) continue;
      settable.push([name, literal]);
      client.destroy();
      client = await open();
      break;
    }
  }
  client.destroy();
  return settable;
}

/** The account lacks a privilege, or the variable is global or read-only. */
const NOT_SETTABLE = [1227, 1229, 1238, 1621];
