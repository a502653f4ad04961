// A small virtual DOM. `render` changes only what differs, so a button keeps its focus and its
// press while the studio changes. Names only ever become text nodes and attribute values.

const SVG = "http://www.w3.org/2000/svg";
const MAX_ROWS = 20_000;

/** @type {WeakMap<Node, {vnode: VNode | string, key: string}>} */
const drawn = new WeakMap();

/**
 * Describes an element. Besides HTML's attributes and handlers, `key` identifies a row of a list,
 * and `live` is a control's value, which is left alone while the control is marked `data-edited`.
 * @param {string} selector a tag and its classes, such as `button.danger`
 * @param {Record<string, any>} attributes
 * @param {Content[]} content
 * @returns {VNode}
 */
export function h(selector, attributes = {}, ...content) {
  return { selector, attributes, children: flatten(content) };
}

/** @param {Element} parent @param {Content} content */
export function render(parent, content) {
  const nodes = new Map([...parent.childNodes].map((node) => [drawn.get(node)?.key, node]));
  const wanted = keyed(flatten([content]));
  const kept = new Set([...wanted.keys()].map((key) => nodes.get(key)));
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const [key, vnode] of wanted) {
    const node = nodes.get(key) ?? create(vnode, parent);
    update(node, vnode, drawn.get(node)?.vnode);
    drawn.set(node, { vnode, key });
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * Caches the last result while the arguments stay the same, so that `render` skips it.
 * @template {unknown[]} A, R
 * @param {(...args: A) => R} make
 * @returns {(...args: A) => R}
 */
export function memoize(make) {
  /** @type {{args: A, result: R} | undefined} */
  let last;
  return (...args) => {
    if (!last?.args.every((each, i) => each === args[i])) last = { args, result: make(...args) };
    return last.result;
  };
}

/**
 * Memoizes each row of a long list separately, by its first argument.
 * @template {[string, ...unknown[]]} A, R
 * @param {(...args: A) => R} make
 * @returns {(...args: A) => R}
 */
export function memoizeRows(make) {
  /** @type {Map<string, (...args: A) => R>} */
  const rows = new Map();
  return (...args) => {
    if (rows.size > MAX_ROWS) rows.clear();
    const row = rows.get(args[0]) ?? memoize(make);
    rows.set(args[0], row);
    return row(...args);
  };
}

/** @param {Content[]} content @param {(VNode | string)[]} vnodes */
function flatten(content, vnodes = []) {
  for (const each of content) {
    if (Array.isArray(each)) flatten(each, vnodes);
    else if (each) vnodes.push(each);
  }
  return vnodes;
}

/** @param {VNode | string} vnode */
const kindOf = (vnode) =>
  typeof vnode === "string" ? "" : `${vnode.selector} ${vnode.attributes.key ?? ""}`;

/** Keys nodes by kind and count, so one that comes or goes does not disturb its neighbours.
 * @param {(VNode | string)[]} vnodes */
function keyed(vnodes) {
  const counts = new Map();
  return new Map(
    vnodes.map((vnode) => {
      const kind = kindOf(vnode);
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
      return [`${counts.get(kind)} ${kind}`, vnode];
    }),
  );
}

/** @param {VNode | string} vnode @param {Element} parent */
function create(vnode, parent) {
  if (typeof vnode === "string") return document.createTextNode(vnode);
  const [tag, ...classes] = vnode.selector.split(".");
  const isShape = tag === "svg" || parent.namespaceURI === SVG;
  const element = isShape ? document.createElementNS(SVG, tag) : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return element;
}

/** @param {any} node @param {VNode | string} vnode @param {any} earlier */
function update(node, vnode, earlier) {
  if (vnode === earlier) return;
  if (typeof vnode === "string") return void (node.data = vnode);
  const before = earlier?.attributes ?? {};
  for (const name in { ...before, ...vnode.attributes }) {
    if (vnode.attributes[name] !== before[name]) setAttribute(node, name, vnode.attributes[name]);
  }
  if (isSameOrder(vnode.children, earlier?.children ?? [])) updateEach(node, vnode.children);
  else render(node, vnode.children);
  if ("live" in vnode.attributes && !("edited" in node.dataset)) {
    const { live } = vnode.attributes;
    if (typeof live === "boolean") node.checked = live;
    else if (node.value !== String(live)) node.value = live;
  }
}

/** @param {(VNode | string)[]} vnodes @param {(VNode | string)[]} earlier */
const isSameOrder = (vnodes, earlier) =>
  vnodes.length === earlier.length &&
  vnodes.every((vnode, i) => vnode === earlier[i] || kindOf(vnode) === kindOf(earlier[i]));

/** Updates children in place (fast). @param {Element} parent @param {(VNode | string)[]} vnodes */
function updateEach(parent, vnodes) {
  let node = parent.firstChild;
  for (const vnode of vnodes) {
    const entry = node && drawn.get(node);
    if (!node || !entry) return render(parent, vnodes); // a translator, say, has changed the page
    update(node, vnode, entry.vnode);
    [entry.vnode, node] = [vnode, node.nextSibling];
  }
}

/** @param {any} element @param {string} name @param {any} value */
function setAttribute(element, name, value) {
  const isAbsent = value == null || (value === false && !name.startsWith("aria-"));
  if (name.startsWith("on")) element[name] = value;
  else if (isAbsent) element.removeAttribute(name);
  else if (name !== "key" && name !== "live") element.setAttribute(name, value);
}
