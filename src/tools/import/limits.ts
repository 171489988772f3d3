// Bounds on a settings file, far beyond what an application has, that keep the work in proportion to its size.

/** The parts of a key, whether they are written with dots or as nesting. Also the brackets of a profile expression. */
export const MAX_DEPTH = 100;
/** In YAML, where a key is written once and then starts every key below it. */
export const MAX_KEY_LENGTH = 10_000;
/** What the aliases of a file may add to it, in keys and values, and in their characters. */
export const MAX_ALIASED_NODES = 1_000_000;
export const MAX_ALIASED_TEXT = 16 * 1024 * 1024;

export const TOO_DEEP = `has a key of more than ${MAX_DEPTH} parts or levels; shorten it or remove it`;
