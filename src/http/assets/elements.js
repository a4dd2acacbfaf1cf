// What the views are built from. Text only ever becomes text nodes and attribute values, never markup.
"use strict";

const PAGE_SIZE = 50;  // as the router's

// Absent attributes and children are left out, so that `condition && child` can be written in place.
const isPresent = value => value !== undefined && value !== null && value !== false && value !== "";
const present = values => values.flat(Infinity).filter(isPresent);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (isPresent(value)) node.setAttribute(name, value);
  }
  present(children).forEach(child => node.append(child));
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Makes the children of `shown` equal to `wanted`, but keeps the nodes that it can, and with them the focus, the
// selection and whatever has been typed or opened.
function update(shown, wanted) {
  const spare = [...shown.childNodes];
  const nodes = wanted.map(next => {
    const i = spare.findIndex(node => node.nodeName === next.nodeName && node.dataset?.key === next.dataset?.key);
    return i < 0 ? next : updated(spare.splice(i, 1)[0], next);
  });
  spare.forEach(node => node.remove());
  nodes.forEach((node, i) => {
    if (shown.childNodes[i] !== node) shown.insertBefore(node, shown.childNodes[i] ?? null);
  });
}

function updated(node, next) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== next.data) node.data = next.data;
    return node;
  }
  node.getAttributeNames().filter(name => name !== "open" && !next.hasAttribute(name))
    .forEach(name => node.removeAttribute(name));
  [...next.attributes].filter(({name, value}) => node.getAttribute(name) !== value)
    .forEach(({name, value}) => node.setAttribute(name, value));
  update(node, [...next.childNodes]);
  return node;
}

// Slashes and colons may stand in a query, and keep a prefix readable.
const queryString = parameters =>
  `?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => isPresent(value)))}`
    .replaceAll("%2F", "/").replaceAll("%3A", ":");

const link = (query, ...children) => html("a", {href: queryString(query)}, children);

// A link that changes a part of the view, and leaves the visitor's place in it.
const choice = (query, isCurrent, ...children) =>
  html("a", {href: queryString(query), "data-in-place": true, "aria-current": isCurrent}, children);

// A form that adds its fields to `query`.
const refinement = (query, ...children) =>
  html("form", {autocomplete: "off", "data-in-place": true, action: queryString(query)}, children);

// For text that others have written: it cannot reverse the direction of what follows.
const foreign = text => isPresent(text) && html("bdi", {}, text);
const badge = (mood, text) => html("span", {class: `badge ${mood}`}, text);
const aside = (...children) => present(children).length > 0 && html("small", {}, children);
const notice = (mood, ...children) => html("p", {class: `notice ${mood}`}, children);
const heading = (...children) => html("h1", {tabindex: -1}, children);
const section = (id, title, ...children) => html("section", {id, "data-key": id}, html("h2", {}, title), children);
const tabs = (label, ...links) => html("nav", {class: "tabs", "aria-label": label}, links);
const spaced = items => present(items).flatMap(item => [" ", item]).slice(1);

const facts = pairs => html("dl", {}, Object.entries(pairs).filter(([, value]) => present([value]).length > 0)
  .map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));

const number = value => value.toLocaleString("en");
const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// A column has a `title`, a `cell` for each item, and a `kind` that places it on a narrow screen. There the rows are
// no longer laid out as a table, so their roles are spelled out.
function table(columns, items, rowAttributes) {
  const head = ({title, kind, head = title, sorted}) =>
    html("th", {role: "columnheader", class: kind, "aria-sort": sorted}, head);
  const row = item => html("tr", {role: "row", ...rowAttributes(item)}, columns.map(({title, kind, cell}) =>
    html("td", {role: "cell", class: kind, "data-title": title}, cell(item))));
  return html("table", {role: "table"}, html("thead", {}, html("tr", {role: "row"}, columns.map(head))),
              html("tbody", {}, items.map(row)));
}

// `previous` and `next` are queries.
function pager({offset, shown, total, previous, next}) {
  const turn = (rel, query, text) => html("a", {rel, href: queryString(query)}, text);
  return shown < total && html("nav", {class: "pager", "aria-label": "Pages"},
    html("span", {}, shown > 0 ? `${number(offset + 1)} to ${number(offset + shown)} of ${number(total)}`
                               : `None of the ${number(total)} is on this page`),
    offset > 0 && turn("prev", previous, "Previous"), offset + shown < total && turn("next", next, "Next"));
}

const offsetOf = query => /^\d{1,9}$/.test(query.offset) ? Number(query.offset) : 0;

function offsetPager(query, shown, total) {
  const offset = offsetOf(query);
  const previous = Math.max(0, Math.min(offset, total) - PAGE_SIZE);
  return pager({offset, shown, total, previous: {...query, offset: previous || null},
                next: {...query, offset: offset + shown}});
}
