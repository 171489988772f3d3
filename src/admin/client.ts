// Reads from the HTTP API of a running proxy. It does not use `fetch`, which cannot reach a Unix socket.

import { once } from 'node:events';
import { get as getHttp, type IncomingMessage } from 'node:http';
import { get as getHttps } from 'node:https';
import { json } from 'node:stream/consumers';

export interface ApiTarget {
  /** Where the status page is. */
  readonly url: URL;
  readonly socketPath?: string;
  readonly token: string | undefined;
}

const PATIENCE = 10_000;

export async function getJson<Answer>({ url, socketPath, token }: ApiTarget, path: string): Promise<Answer> {
  const where = socketPath ?? url.origin;
  const get = url.protocol === 'https:' ? getHttps : getHttp;
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const signal = AbortSignal.timeout(PATIENCE);
  const request = get(new URL(`${url.pathname.replace(/\/$/, '')}/api/${path}`, url), { socketPath, headers, signal });
  const [response] = (await once(request, 'response').catch((cause: NodeJS.ErrnoException) => {
    if (cause.code?.startsWith('HPE_')) throw new Error(`${where} does not speak HTTP; is it Sluice's admin.listen?`);
    const why = signal.aborted ? `nothing within ${PATIENCE / 1000} s` : (cause.code ?? cause.message);
    throw new Error(`no answer from ${where} (${why}); start Sluice, or name it with --config or --url`, { cause });
  })) as [IncomingMessage];

  const body = (await json(response).catch(() => undefined)) as { error?: string } | undefined;
  if (response.statusCode === 401) throw new Error(`${where} needs its admin.token; set SLUICE_ADMIN_TOKEN to it`);
  if (!body) throw new Error(`${where} did not answer with JSON; is it Sluice's admin.listen?`);
  if (response.statusCode !== 200) throw new Error(`${where} answered ${response.statusCode}: ${body.error}`);
  return body as Answer;
}
