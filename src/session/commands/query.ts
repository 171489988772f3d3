// COM_QUERY, and the few statements that Sluice answers itself.

import { COM_QUERY } from '../../protocol/constants.js';
import { sluiceError } from '../../protocol/errors.js';
import { commandMessage } from '../../protocol/framing.js';
import { applyPreference } from '../../routing/preferences.js';
import { analyze } from '../../sql/analyze.js';
import { type Facts, type Statement, Trait } from '../../sql/facts.js';
import { dispatch } from '../request/dispatch.js';
import { noteSteering, read, SQL_START } from '../request/reading.js';
import { Request, type Task } from '../request/request.js';
import type { ClientState } from '../state/client-state.js';
import { kill } from './kill.js';

const QUERY: Task = { type: 'query' };

export function query(client: ClientState, message: Buffer): void {
  run(new Request(client, message, QUERY, read(client, message)));
}

/** Runs a statement, sent as text or prepared. */
export function run(request: Request): void {
  noteSteering(request.client, request.steering);
  runSteered(request);
}

function runSteered(request: Request): void {
  const { statements } = request.facts;
  if (statements.length === 1 && statements[0].effects.length === 0) return dispatch(request);
  if (setsPreferences(request.facts)) return setPreferences(request);
  if (needsParts(request)) return runPart(request, 0);
  const effect = statements.length === 1 ? statements[0].effects.find(({ type }) => type === 'kill') : undefined;
  if (effect?.type === 'kill') return kill(request, effect);
  dispatch(request);
}

/** Sluice carries out a KILL itself, and looks into the rows of SHOW STATUS. */
const standsAlone = ({ kind, traits }: Statement): boolean => kind === 'kill' || (traits & Trait.LISTS_STATUS) !== 0;

/** Reads belong with the snapshot of a transaction on a replica, and the statements around them may not. */
function startsOnReplica({ holdings }: ClientState, statements: readonly Statement[]): boolean {
  return holdings.transaction?.connection.role === 'replica' && statements.some(({ kind }) => kind !== 'select');
}

/** Whether it is a batch whose statements cannot all be sent to one server. */
function needsParts({ facts, task, client }: Request): boolean {
  if (facts.statements.length === 1 || task.type !== 'query' || facts.traits & Trait.UNPARSED) return false;
  if (!client.current.settings?.multiStatements) return false;
  return facts.statements.some(standsAlone) || startsOnReplica(client, facts.statements);
}

/** Runs the part of a batch that starts with its `first` statement. Rules and hints have steered the whole. */
function runPart(batch: Request, first: number): void {
  const { client, session, sql, steering } = batch;
  const { statements, boundaries = [] } = batch.facts;
  const goesAlone = standsAlone(statements[first] as Statement) || startsOnReplica(client, statements);
  const cut = statements.findIndex((each, i) => i > first && (goesAlone || standsAlone(each)));
  const message = commandMessage(COM_QUERY, sql.subarray(boundaries[first - 1] ?? SQL_START, boundaries[cut - 1]));
  const { syntax } = client.current;
  session.remainder = cut < 0 ? undefined : () => runPart(batch, cut);
  runSteered(
    new Request(client, message, QUERY, { sql: message, syntax, facts: analyze(message, SQL_START, syntax), steering }),
  );
}

/** Throws if the statement mixes Sluice's settings with anything that a server would have to run. */
export function setsPreferences({ statements }: Facts): boolean {
  if (!statements.some(({ effects }) => effects.some(({ type }) => type === 'set_sluice'))) return false;
  if (statements.length === 1 && statements[0].effects.every(({ type }) => type === 'set_sluice')) return true;
  throw sluiceError('SET sluice_… must be a statement of its own, with no other variable and not in a batch');
}

function setPreferences(request: Request): void {
  const { client, session } = request;
  let { preferences } = client.facts;
  for (const effect of request.statement.effects) {
    if (effect.type !== 'set_sluice') continue;
    if (effect.value?.type === 'expression')
      throw sluiceError(`${effect.name} takes a string or DEFAULT, not an expression`);
    const value = effect.value && request.valueOf(effect.value)?.toString();
    const applied = applyPreference(preferences, effect.name, value, session.services.router);
    if ('message' in applied) throw sluiceError(applied.message);
    preferences = applied;
  }
  client.prefer(preferences);
  session.ok();
}
