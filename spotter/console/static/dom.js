// Builds and updates the page. Strings only ever become text nodes, so nothing heard is markup.

export const byId = (id) => document.getElementById(id);

/** h("p.note", { title }, "text", child, [more]). Null, false and "" children are left out. */
export function h(selector, properties, ...children) {
  const [tag, ...classes] = selector.split(".");
  if (properties?.constructor !== Object) [properties, children] = [{}, [properties, ...children]];
  const node = document.createElement(tag);
  node.handlers = {};
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) node[name] = node.handlers[name] = value;
    else if (name === "class") classes.push(value || "");
    else if (name.startsWith("aria-")) node.setAttribute(name, String(value));
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  if (classes.length) node.className = classes.join(" ").trim();
  node.append(...nodesOf(children));
  return node;
}

function nodesOf(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

const identityOf = (node) => `${node.nodeName} ${node.dataset?.key ?? node.className ?? ""}`;

/** Changes only what differs, so that focus, typing and a press in progress all survive. */
export function patch(parent, ...children) {
  const spare = groupByIdentity(parent.childNodes);
  const wanted = nodesOf(children).map((fresh) => {
    const old = spare.get(identityOf(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  wanted.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function groupByIdentity(nodes) {
  const groups = new Map();
  for (const node of nodes) {
    const identity = identityOf(node);
    if (!groups.has(identity)) groups.set(identity, []);
    groups.get(identity).push(node);
  }
  return groups;
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue; // `open` is the user's
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  for (const name of Object.keys({ ...old.handlers, ...fresh.handlers })) {
    old[name] = fresh.handlers[name] ?? null;
  }
  old.handlers = fresh.handlers;
  patch(old, [...fresh.childNodes]);
  return old;
}

/** A submit handler that hands over the form's fields. */
export const submitted = (handle) => (event) => {
  event.preventDefault();
  handle(Object.fromEntries(new FormData(event.target, event.submitter)), event.target);
};

/** The second half of a double click would land on whatever has taken the button's place. */
export const onePress = (handle) => (event) => event.detail > 1 || handle(event);

export const field = (label, control) => h("label", label, control);

export const table = (headings, rows) =>
  h("div.scroll", { tabindex: 0 }, h("table",
    h("thead", h("tr", headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell))))),
  ));
