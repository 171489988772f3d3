// The rules of one configuration: which of them a client and a statement satisfy.

import type { RuleConfig } from '../config/config.js';
import { type Condition, clientConditions, statementConditions } from './conditions.js';
import type { ClientFacts } from './route-hints.js';
import { RuleSet } from './rule-set.js';
import type { Subject } from './subjects.js';

export class Rules {
  private readonly ofClient: readonly Condition<ClientFacts>[];
  private readonly ofStatement: readonly Condition<Subject>[];
  private readonly all: RuleSet;
  // Scratch space, which holds nothing between calls.
  private readonly candidates: RuleSet;
  private readonly found: RuleSet;

  constructor(private readonly rules: readonly RuleConfig[]) {
    this.ofClient = clientConditions(rules);
    this.ofStatement = statementConditions(rules);
    this.all = new RuleSet(rules.length, rules.keys());
    this.candidates = new RuleSet(rules.length);
    this.found = new RuleSet(rules.length);
  }

  /** In the order of the file. Without a subject: the rules that some statement of this client could match. */
  matching(client: ClientFacts, subject: Subject | undefined): RuleConfig[] {
    this.candidates.assign(this.all);
    this.narrow(this.ofClient, client);
    if (subject) this.narrow(this.ofStatement, subject);
    return this.candidates.members().map((position) => this.rules[position] as RuleConfig);
  }

  private narrow<Facts>(conditions: readonly Condition<Facts>[], facts: Facts): void {
    const { candidates, found } = this;
    for (const { bound, free, lookUp } of conditions) {
      if (!candidates.overlaps(bound)) continue;
      found.assign(free);
      lookUp(facts, found, candidates);
      candidates.keepOnly(found);
    }
  }
}
