// Which server of a source is the primary, with the history that a driver needs to tell a promotion from a restart.

export const NEVER = Number.NEGATIVE_INFINITY;

/** What one server was last seen to be. */
export interface RoleHistory {
  /** It could be the primary. */
  readonly candidate: boolean;
  /** The listed server that it is set up to replicate from. */
  readonly source: string | undefined;
  /** When it was seen to become that. */
  readonly since: number;
  /** It has been out of sight since. */
  readonly absent: boolean;
}

export interface Roles {
  /** Stays the same while that server is down or read-only, until another has been promoted. */
  readonly primary: string | undefined;
  readonly writable: boolean;
  /** The servers that could each be the primary, if nothing decides between them. */
  readonly rivals: readonly string[];
  readonly failovers: number;
  /** The start of the last check that found the primary writable. */
  readonly confirmedAt: number;
  readonly histories: ReadonlyMap<string, RoleHistory>;
}

export const NO_ROLES: Roles = {
  primary: undefined,
  writable: false,
  rivals: [],
  failovers: 0,
  confirmedAt: NEVER,
  histories: new Map(),
};
