// The line to the server. It comes back by itself.

const waiting = new Map();
let socket;
let nextId = 0;

export function listen(onNews) {
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/live`);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (!("id" in message)) return onNews(message);
    const { resolve, reject } = waiting.get(message.id);
    waiting.delete(message.id);
    "error" in message ? reject(new Error(message.error)) : resolve(message.result);
  };
  socket.onclose = () => {
    const problem = "The patchbay's server does not answer. Is `msnet ui` running?";
    for (const { reject } of waiting.values()) reject(new Error(problem));
    waiting.clear();
    onNews({ problem });
    setTimeout(listen, 1000, onNews);
  };
}

export function ask(command, args = {}, host = null) {
  return new Promise((resolve, reject) => {
    socket.send(JSON.stringify({ id: ++nextId, command, arguments: args, host }));
    waiting.set(nextId, { resolve, reject });
  });
}
