import * as components from "./components.js";
import { $, element, toast } from "./dom.js";
import { ask, listen } from "./line.js";
import * as links from "./links.js";
import * as patchbay from "./patchbay.js";

const MONITOR_LINES = 200;
let hosts = [];
let monitored = [];

function showEvents(lines) {
  monitored = lines.slice(-MONITOR_LINES);
  $("#monitor").textContent = monitored.map((line) => line.replace(/ +/g, " ")).join("\n");
  $("#monitor").scrollTop = $("#monitor").scrollHeight;
}

function report(problems, done) {
  toast(problems.length ? `${problems.join("; ")}. The rest is ${done}.` : `The studio is ${done}.`, problems.length > 0);
}

patchbay.setUp(async (address, client) => {
  await ask("monitor", { address });
  showEvents([]);
  await components.inspect(client);
});

listen((news) => {
  Object.assign($("#problem"), { textContent: news.problem ?? "", hidden: !news.problem });
  if (news.problem) return;
  if (news.listing) {
    hosts = news.listing.hosts;
    patchbay.show(news.listing);
  }
  Object.values(news.stats).forEach((stats) => patchbay.light(stats.clients));
  links.show(news.stats, hosts);
  if (news.events.length) showEvents([...monitored, ...news.events]);
});

$("#panic").onclick = async () => {
  const silent = await ask("panic");
  toast(silent.length ? `No answer from ${silent.join(", ")}.` : "All notes and pedals are released.", silent.length > 0);
};

$("#start").onclick = () => components.offerToStart(hosts);

$("#save").onclick = async () => {
  const { text, problems } = await ask("save");
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  element("a", { href, download: "studio.toml" }).click();
  report(problems, "saved");
};

$("#open").onclick = () => $("#file").click();

$("#file").onchange = async ({ target }) => {
  const [file] = target.files;
  if (file.size > 8 * 2 ** 20) throw new Error(`${file.name} is over the limit of 8 MB.`);
  const text = await file.text();
  target.value = "";
  report((await ask("open", { text })).problems, "open");
};

// Whatever the node refuses is shown in its own words.
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  toast(event.reason.message, true);
});
