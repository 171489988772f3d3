// The tables of digests, of pinned clients, and of what keeps reads on the primary.

import { badge, byId, element, fill, muted } from './dom.js';
import { amount, percent, time, words } from './format.js';

const MAX_ROWS = 50;
const FIGURES = [
  ['count', 'Count', amount],
  ['errors', 'Errors', amount],
  ['rows', 'Rows', amount],
  ['total_ms', 'Total', time],
  ['p50_ms', 'p50', time],
  ['p99_ms', 'p99', time],
  ['max_ms', 'Max', time],
];
const sorting = { sort: 'total_ms', order: 'desc' };

/** The proxy sorts, since it has more digests than are shown. */
export const digestsPath = () => `digests?${new URLSearchParams({ ...sorting, limit: MAX_ROWS })}`;
export const CLIENTS_PATH = `clients?pinned=true&limit=${MAX_ROWS}`;

export function setUpTables(onSort) {
  const heads = FIGURES.map(([key, label]) => {
    const button = element('button', '', label);
    button.onclick = () => {
      sorting.order = sorting.sort === key && sorting.order === 'desc' ? 'asc' : 'desc';
      sorting.sort = key;
      markSorted();
      onSort();
    };
    return element('th', 'number', button);
  });
  const markSorted = () => {
    for (const [i, [key]] of FIGURES.entries())
      heads[i].ariaSort = key === sorting.sort ? `${sorting.order}ending` : null;
  };
  markSorted();
  addHead('digests', ['Statement', 'Route'], heads);
  addHead('kept', ['Table', 'Source', 'Why'], [element('th', 'number', 'Reads')]);
  addHead('clients', ['Id', 'User', 'Address', 'State', 'Pinned by'], [element('th', 'number', 'Transaction')]);
}

function addHead(id, labels, others) {
  const row = element('tr', '', ...labels.map((label) => element('th', '', label)), ...others);
  byId(id).append(element('thead', '', row), element('tbody'));
}

function showRows(id, rows, total, whenEmpty, remark = '') {
  const nothing = Object.assign(element('td', 'muted', whenEmpty), { colSpan: byId(id).rows[0].cells.length });
  fill(byId(id).tBodies[0], ...(rows.length > 0 ? rows : [element('tr', '', nothing)]));
  byId(`${id}-note`).textContent = (total > rows.length ? `${rows.length} of ${amount(total)}` : '') + remark;
}

export function showDigests({ digests, total, dropped }) {
  const rows = digests.map((digest) => {
    const text = Object.assign(element('code', 'sql', digest.text), { title: `${digest.digest}\n${digest.text}` });
    const routes = digest.routes.map(({ route, reason, count }, _, all) =>
      element(
        'div',
        'route',
        badge(route, route),
        ` ${words(reason)} `,
        all.length > 1 && muted(percent(count / digest.count)),
      ),
    );
    const figures = FIGURES.map(([key, , format]) =>
      element('td', key === 'errors' && digest.errors > 0 ? 'number bad' : 'number', format(digest[key])),
    );
    return element('tr', '', element('td', '', text), element('td', '', ...routes), ...figures);
  });
  const remark = dropped > 0 ? ` (${amount(dropped)} rare statements are left out)` : '';
  showRows('digests', rows, total, 'No statement has run yet.', remark);
}

export function showClients({ clients, total }) {
  const rows = clients.map(({ id, user, address, state, pins, transaction_seconds: age }) => {
    const texts = [id, user, address ?? 'socket', words(state), pins.map(words).join(', ')];
    const cells = texts.map((text) => element('td', '', text));
    return element('tr', '', ...cells, element('td', 'number', time(age === null ? null : age * 1000)));
  });
  showRows('clients', rows, total, 'No client is keeping a connection.');
}

export function showKeptReads(tables) {
  const rows = tables.map(({ table, source, meaning, count }) => {
    const name = table === '*' ? 'All tables' : element('code', '', table);
    const cells = [name, source, meaning].map((content) => element('td', '', content));
    return element('tr', '', ...cells, element('td', 'number', amount(count)));
  });
  showRows('kept', rows, 0, 'No table has kept a read on the primary.', 'since the start');
}
