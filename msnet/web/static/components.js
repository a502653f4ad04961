// Starting components, and changing their settings.

import { $, element, hostOf, readable, toast } from "./dom.js";
import { ask } from "./line.js";

const option = (name) => element("option", { value: name }, name);

export async function offerToStart(hosts) {
  const dialog = $("#starter");
  const { host, component, path } = $("form", dialog).elements;
  host.replaceChildren(...hosts.map(option));
  host.onchange = async () => {
    const installed = await ask("components", {}, host.value);
    component.replaceChildren(...installed.map(({ name }) => option(name)));
    component.onchange = () => {
      $(".note", dialog).textContent = installed[component.selectedIndex].help;
      path.value = component.value;
    };
    component.onchange();
  };
  await host.onchange();
  $("[type=button]", dialog).onclick = () => dialog.close();
  $("form", dialog).onsubmit = async (event) => {
    event.preventDefault();
    const address = `${host.value}:${path.value}`;
    try {
      toast(`Started ${readable(await ask("start_component", { component: component.value, address, state: {} }))}`);
      dialog.close();
    } catch (error) {
      $(".note", dialog).textContent = error.message;
    }
  };
  dialog.showModal();
}

export async function inspect(client) {
  const inspector = $("#inspector");
  inspector.hidden = true;
  if (client?.role !== "component") return;
  const { address } = client;
  const values = await ask("settings", { address, changes: {} });
  const installed = await ask("components", {}, hostOf(address));
  const settings = installed.find(({ name }) => name === client.component)?.settings ?? [];
  const onclick = async () => {
    await ask("stop_component", { address });
    inspector.hidden = true;
  };
  $("h2", inspector).textContent = readable(address);
  $("div", inspector).replaceChildren(
    ...settings.map((setting) => field(address, setting, { [setting.name]: setting.default, ...values })),
    element("p", { className: "buttons" }, element("button", { onclick }, "Stop component")),
  );
  inspector.hidden = false;
}

function field(address, { name, help, choices, low, high, default: usual }, values) {
  const property = typeof values[name] === "boolean" ? "checked" : "value";
  const type = property === "checked" ? "checkbox" : low === undefined ? "text" : "number";
  const input = choices
    ? element("select", {}, ...choices.map(option))
    : element("input", { type, min: low ?? "", max: high ?? "", step: "any" });
  input[property] = values[name];
  input.onchange = async () => {
    try {
      const changed = await ask("settings", { address, changes: { [name]: input[property] } });
      Object.assign(values, { [name]: usual }, changed);
    } finally {
      input[property] = values[name];
    }
  };
  return element("label", { title: help }, name, input);
}
