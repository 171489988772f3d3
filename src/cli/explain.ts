// `sluice explain`: where a statement would go on a fresh connection, and why. It needs no server.

import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { Command, InvalidArgumentError } from 'commander';
import { loadConfig } from '../config/load.js';
import { parseVersion, type ServerVersion } from '../dialect/version.js';
import { DEFAULT_SYNTAX } from '../routing/conditions.js';
import { type Explanation, explain } from '../routing/explain.js';
import { NO_PREFERENCES } from '../routing/route-hints.js';
import { Router, type RoutingConfig } from '../routing/router.js';

interface Options {
  readonly config?: string;
  readonly user?: string;
  readonly schema?: string;
  readonly client?: string;
  readonly server?: ServerVersion;
  readonly json?: boolean;
}

const DEFAULT_CONFIG = 'proxy.toml';
const NO_RULES: RoutingConfig = {
  proxy: { defaultSource: 'main', strict: true },
  sources: new Map([['main', { schemas: [], primary: { tags: [] }, replicas: [] }]]),
  rules: [],
};

export function explainCommand(): Command {
  return (
    new Command('explain')
      .description('say where a statement would go, and why')
      .argument('<sql>', 'the statement')
      .option('-c, --config <file>', `the configuration (default: ./${DEFAULT_CONFIG}, or else no rules)`)
      .option('--user <name>', 'the user that sends it (default: the first one)')
      .option('--schema <name>', 'the current schema')
      .option('--client <address>', "the client's IP address", parseAddress)
      .option('--server <version>', 'the version of the servers, such as 10.11.6-MariaDB (default: 8.4.0)', parseServer)
      .option('--json', 'print JSON')
      // SQL may start with a "-- comment".
      .allowUnknownOption()
      .allowExcessArguments()
      .action(run)
  );
}

function parseAddress(text: string): string {
  if (isIP(text) === 0) throw new InvalidArgumentError('Write an IP address, such as 10.0.0.7.');
  return text;
}

function parseServer(text: string): ServerVersion {
  const server = parseVersion(text);
  if (server.number === 0) throw new InvalidArgumentError('Write what SELECT VERSION() gives, such as 8.0.36.');
  return server;
}

function run(sql: string, options: Options, command: Command): void {
  const unknown = command.args.find((word) => /^--?[a-z][\w-]*$/i.test(word));
  if (unknown) command.error(`error: unknown option '${unknown}'`);
  if (command.args.length > 1) command.error('error: put the statement in quotes, as in: sluice explain "SELECT 1"');
  const path = options.config ?? (existsSync(DEFAULT_CONFIG) ? DEFAULT_CONFIG : undefined);
  const config = path === undefined ? undefined : loadConfig(path);
  const name = options.user ?? config?.users[0]?.name ?? '';
  const user = config?.users.find((candidate) => candidate.name === name);
  if (config && !user && ![...config.sources.values()].some(({ passthrough }) => passthrough)) {
    command.error(`error: ${path} has no user "${name}"; it has ${config.users.map((known) => known.name).join(', ')}`);
  }

  const routing = config ?? NO_RULES;
  const syntax = { ...DEFAULT_SYNTAX, server: options.server ?? DEFAULT_SYNTAX.server };
  const explanation = explain(new Router(routing), sql, syntax, {
    user: name,
    address: options.client,
    schema: options.schema,
    homeSource: user?.source ?? routing.proxy.defaultSource,
    preferences: NO_PREFERENCES,
  });
  process.stdout.write(`${options.json ? JSON.stringify(explanation) : format(explanation)}\n`);
  if (explanation.route === 'error') process.exitCode = 1;
}

function format(explanation: Explanation): string {
  const rows = Object.entries(explanation)
    .map(([key, value]) => [key.replaceAll('_', ' '), Array.isArray(value) ? value.join(', ') : value] as const)
    .filter(([, value]) => value !== null && value !== '');
  const width = Math.max(...rows.map(([label]) => label.length));
  return rows.map(([label, value]) => `${label.padEnd(width)}  ${value}`).join('\n');
}
