// The WebSocket to the server. It reconnects by itself.

const RETRY_MS = 1000;
const SILENCE_TIMEOUT_MS = 3000; // the server sends at least once a second
const NO_SERVER = "The patchbay's server does not answer, so nothing here is up to date.";
const SIGNED_OUT =
  "This page is signed out. Scan the code, or open the address, that msnet ui shows.";
const DISCONNECTED = "The line to the patchbay's server broke. This may or may not have been done.";

/** An error whose message is shown to the user. */
export class UserError extends Error {}

/** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
const waiting = new Map();
/** @type {WebSocket} */
let socket;
let nextId = 0;

/** @param {(update: Update) => void} onUpdate @param {() => void} onOpen */
export function openSocket(onUpdate, onOpen) {
  let watchdog = setTimeout(reconnect, SILENCE_TIMEOUT_MS);
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/page`);
  socket.onopen = onOpen;
  socket.onclose = reconnect;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(reconnect, SILENCE_TIMEOUT_MS);
    const message = JSON.parse(data);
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
    onUpdate({ problem: await whyClosed() });
    setTimeout(openSocket, RETRY_MS, onUpdate, onOpen);
  }
}

/**
 * @param {string} command
 * @param {object} fields
 * @param {string | null} host
 * @returns {Promise<any>}
 */
export function ask(command, fields = {}, host = null) {
  return new Promise((resolve, reject) => {
    if (socket.readyState !== WebSocket.OPEN)
      throw new UserError("Not done: the server does not answer.");
    socket.send(JSON.stringify({ id: ++nextId, command, arguments: fields, host }));
    waiting.set(nextId, { resolve, reject });
  });
}

/** Finds out by a plain request why the WebSocket was refused, which a browser does not say. */
async function whyClosed() {
  const answer = await fetch("/page", { signal: AbortSignal.timeout(RETRY_MS) }).catch(() => null);
  if (answer?.status === 503) return answer.text();
  return answer?.status === 401 ? SIGNED_OUT : NO_SERVER;
}
