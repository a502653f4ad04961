// Names come from users and from other machines, so they only ever become text nodes.

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

export const hostOf = (address) => address.slice(0, address.indexOf(":"));

export const readable = (address) => address.replace(/%(25|3A|2F)/g, decodeURIComponent);

let toastTimer;

export function toast(text, isError = false) {
  Object.assign($("#toast"), { textContent: text, hidden: false, className: isError ? "error" : "" });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("#toast").hidden = true), isError ? 9000 : 2500);
}
