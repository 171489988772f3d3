// What the API's routes are given, and the form of their errors.

import type { FastifyPluginAsyncZod } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { Config } from '../../config/config.js';
import type { Logger } from '../../telemetry/log.js';
import type { Fleet } from '../fleet.js';

export interface Context {
  readonly fleet: Fleet;
  readonly log: Logger;
  /** Asked at each request, so that a reload applies at once. */
  readonly config: () => Config;
  readonly readiness: () => Promise<{ ready: boolean; reasons: string[] }>;
  readonly reload: () => Promise<{ ok: boolean; problems: string[] }>;
}

export type Api = Parameters<FastifyPluginAsyncZod>[0];

export const failure = (meaning: string) => z.object({ error: z.string() }).describe(meaning);

export const limit = z.coerce.number().int().min(1).default(100).describe('The most entries to return.');

/** For routes that take no input: whatever body and content type a client sends by habit will do. */
export function ignoreBodies(api: Api): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser('*', { parseAs: 'buffer' }, async () => undefined);
}
