// Replaces `${VAR}` and `${VAR:-default}` in a file's strings with values from the environment.

import { type Faults, type KeyPath, MAX_KEY_DEPTH } from './faults.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** An escaped opening, a whole reference, or an opening that leads nowhere. */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g;

export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** Works on parsed values, so a variable's value is never read as TOML, nor searched for more references. */
export function expandVariables(document: unknown, env: Environment, faults: Faults): unknown {
  function expandString(text: string, path: KeyPath): string {
    return text.replace(REFERENCE, (found, name: string | undefined, fallback: string | undefined) => {
      if (found === '$${') return '${';
      if (name === undefined) {
        faults.at(path, `has a malformed variable; write \${NAME} or \${NAME:-default}, or $\${ for a literal \${`);
        return found;
      }
      const value = Object.hasOwn(env, name) ? env[name] : undefined;
      if (fallback !== undefined) return value || fallback;
      // Container tools pass an unset variable on as an empty one, which must not become an empty password.
      if (value === undefined || (value === '' && found === text)) {
        const state = value === undefined ? 'not set' : 'empty';
        faults.at(
          path,
          `needs the environment variable ${name}, which is ${state}; set it, or write \${${name}:-default}`,
        );
      }
      return value ?? found;
    });
  }

  function expand(value: unknown, path: KeyPath): unknown {
    if (typeof value === 'string') return expandString(value, path);
    if (path.length === MAX_KEY_DEPTH) return undefined;
    if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index]));
    if (!isTable(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]));
  }

  return expand(document, []);
}
