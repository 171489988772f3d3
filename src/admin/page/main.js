// Keeps the page current.

import { call, hasToken, setToken } from './api.js';
import { byId } from './dom.js';
import { setUpExplain } from './explain.js';
import { Timeline } from './history.js';
import { showSummary } from './summary.js';
import { CLIENTS_PATH, digestsPath, setUpTables, showClients, showDigests, showKeptReads } from './tables.js';
import { showTopology } from './topology.js';

const INTERVAL = 2000;
const THEME_KEY = 'sluice-theme';
const timeline = new Timeline();
const main = document.querySelector('main');

async function refreshDigests() {
  const path = digestsPath();
  const digests = await call(path);
  if (path === digestsPath()) showDigests(digests);
}

async function refresh() {
  const status = await call('status');
  timeline.add(status);
  showKeptReads(status.statements.primary_tables);
  main.hidden = false;
  showTrouble(undefined);
  draw();
  // A tab in the background keeps its history, and spares the proxy the rest.
  if (!document.hidden) await Promise.all([refreshDigests(), call(CLIENTS_PATH).then(showClients)]);
}

function draw() {
  if (main.hidden) return;
  showSummary(timeline);
  showTopology(timeline);
}

function showTrouble(error) {
  const needsToken = error?.status === 401;
  main.hidden ||= needsToken;
  main.classList.toggle('stale', error !== undefined);
  byId('login').hidden = !needsToken;
  byId('login-problem').textContent = needsToken && hasToken() ? 'That is not the value of admin.token.' : '';
  byId('trouble').hidden = !error || needsToken;
  byId('trouble').textContent = error ? `No answer from Sluice: ${error.message}. Trying again.` : '';
  if (error) byId('health').replaceChildren();
}

async function poll() {
  await refresh().catch(showTrouble);
  setTimeout(poll, INTERVAL);
}

function setUpTheme() {
  const { style } = document.documentElement;
  style.colorScheme = localStorage.getItem(THEME_KEY) ?? '';
  byId('theme').onclick = () => {
    const isDark = style.colorScheme
      ? style.colorScheme === 'dark'
      : matchMedia('(prefers-color-scheme: dark)').matches;
    style.colorScheme = isDark ? 'light' : 'dark';
    localStorage.setItem(THEME_KEY, style.colorScheme);
  };
}

byId('login').onsubmit = (event) => {
  event.preventDefault();
  setToken(new FormData(event.target).get('token'));
  refresh().catch(showTrouble);
};
addEventListener('resize', draw);
setUpTheme();
setUpExplain();
setUpTables(() => refreshDigests().catch(showTrouble));
poll();
