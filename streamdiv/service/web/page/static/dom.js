// Building and updating elements. Users' text only ever becomes a text node or an attribute's value.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Leaves equal text alone, so that it stays selectable and is not read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const keyed = new WeakMap();

/** Give `parent` one child for each entry. A child lives as long as its key does, and so keeps the focus. */
export function syncChildren(parent, entries, { key, create, update }) {
  const before = keyed.get(parent) ?? new Map();
  const after = new Map(entries.map((entry) => [key(entry), before.get(key(entry)) ?? create(entry)]));
  const focused = document.activeElement;
  for (const [name, node] of before) if (!after.has(name)) node.remove();
  let next = parent.firstChild;
  for (const node of after.values()) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
  entries.forEach((entry, index) => update?.(after.get(key(entry)), entry, index));
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
  keyed.set(parent, after);
}

/** Show `text` beside a point of its plot, on the side with more room. */
export function showTip(tip, text, x, y) {
  const { clientWidth, clientHeight } = tip.parentElement;
  tip.hidden = false;
  setText(tip, text);
  tip.style.left = `${x < clientWidth / 2 ? x + 14 : Math.max(0, x - 14 - tip.offsetWidth)}px`;
  tip.style.top = `${Math.max(0, Math.min(y - tip.offsetHeight / 2, clientHeight - tip.offsetHeight))}px`;
}
