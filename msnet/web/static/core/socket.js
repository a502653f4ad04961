// The WebSocket to the server. It reconnects by itself.

const RETRY_MS = 1000;
const SILENCE_TIMEOUT_MS = 3000; // the server sends at least once a second
const DRIFT_MS = 1; // of the two clocks, between two updates
const MAX_WAIT_MS = 1500;
const MAX_TITLE_LENGTH = 200;
const NO_SERVER = "The patchbay's server does not answer, so nothing here is up to date.";
const SIGNED_OUT =
  "This page is signed out. Scan the code, or open the address, that msnet ui shows.";
const NOT_DONE = "Not done: the server does not answer.";
const WAITED_TOO_LONG = "The last touch was not done, since the one before it took so long.";
const DISCONNECTED = "The line to the patchbay's server broke. This may or may not have been done.";

/** An error whose message is shown to the user. */
export class UserError extends Error {}

/** The error of work that was done, but not everywhere. To try it again would not help. */
export class PartlyDone extends UserError {}

/** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
const waiting = new Map();
/** @type {WebSocket} */
let socket;
let nextId = 0;
/** The server's clock minus ours, at least. By it, the server refuses what was held up. */
let clockOffset = -Infinity;

/** @param {(update: Update) => void} onUpdate @param {() => void} onOpen */
export function openSocket(onUpdate, onOpen) {
  let watchdog = setTimeout(reconnect, SILENCE_TIMEOUT_MS);
  let hasSpoken = false;
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/page`);
  socket.onopen = onOpen;
  clockOffset = -Infinity;
  socket.onclose = reconnect;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(reconnect, SILENCE_TIMEOUT_MS);
    hasSpoken = true;
    const { at, ...message } = JSON.parse(data);
    if (at) clockOffset = Math.max(clockOffset - DRIFT_MS, at - performance.now());
    if (!("id" in message)) return onUpdate(message);
    const call = waiting.get(message.id);
    waiting.delete(message.id);
    if ("error" in message) call?.reject(new UserError(message.error));
    else call?.resolve(message.result);
  };

  async function reconnect() {
    clearTimeout(watchdog);
    socket.onopen = socket.onclose = socket.onmessage = null;
    socket.close();
    for (const { reject } of waiting.values()) reject(new UserError(DISCONNECTED));
    waiting.clear();
    if (hasSpoken) onUpdate({ problem: NO_SERVER }); // at once, since finding out takes a while
    onUpdate({ problem: await whyClosed() });
    setTimeout(openSocket, RETRY_MS, onUpdate, onOpen);
  }
}

/** Asks for an action. It happens now, or is refused. The page shows it before the reply comes.
 * @type {Ask} */
export const ask = (command, fields = {}, host = null) => act({ command, arguments: fields, host });

/** Asks for something that changes nothing, and so may be late. @type {Ask} */
export const read = (command, fields = {}, host = null) =>
  send({ command, arguments: fields, host });

/** Returns an `ask` whose actions one Undo takes back together.
 * @param {string} title for the history @returns {Ask} */
export function asOneChange(title) {
  const id = crypto.getRandomValues(new Uint32Array(1))[0].toString(16).padStart(8, "0");
  const change = [id, [...title].slice(0, MAX_TITLE_LENGTH).join("")];
  return (command, fields = {}, host = null) => act({ command, arguments: fields, host, change });
}

/** Returns a queue, so that the second of two quick taps starts from the result of the first.
 * A tap is refused if one that it waited for was, or if it has waited long. */
export function newQueue() {
  /** @type {Promise<unknown> | null} */
  let last = null;
  /** @template T @param {() => Promise<T>} work */
  return (work) => {
    const touchedAt = performance.now();
    const done = Promise.resolve(last).then(() => {
      if (performance.now() - touchedAt > MAX_WAIT_MS) throw new UserError(WAITED_TOO_LONG);
      return work();
    });
    const mine = (last = done.catch(
      (error) => error instanceof PartlyDone || Promise.reject(error),
    ));
    mine.catch(() => {}).then(() => last === mine && (last = null));
    return done;
  };
}

/** @param {object} call */
async function act(call) {
  if (!Number.isFinite(clockOffset)) throw new UserError(NOT_DONE);
  return send({ ...call, sent_at: performance.now() + clockOffset });
}

/** @param {object} call @returns {Promise<any>} */
function send(call) {
  return new Promise((resolve, reject) => {
    if (socket.readyState !== WebSocket.OPEN) throw new UserError(NOT_DONE);
    socket.send(JSON.stringify({ id: ++nextId, ...call }));
    waiting.set(nextId, { resolve, reject });
  });
}

/** Finds out by a plain request why the WebSocket was refused, which a browser does not say. */
async function whyClosed() {
  const answer = await fetch("/page", { signal: AbortSignal.timeout(RETRY_MS) }).catch(() => null);
  if (answer?.status === 503) return answer.text();
  return answer?.status === 401 ? SIGNED_OUT : NO_SERVER;
}
