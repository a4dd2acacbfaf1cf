// Text from the router only ever becomes text nodes, never markup.
"use strict";

function fill(node, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const link = (query, text) => html("a", {href: `?${new URLSearchParams(query)}`}, text);

function table(titles, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map(cell => html(tag, {}, cell ?? "")));
  return html("table", {}, row("th", titles), ...rows.map(cells => row("td", cells)));
}

async function get(url) {
  const response = await fetch(url);
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  return text;
}
const ask = async url => (await get(url)).trim().split("\n").map(line => JSON.parse(line));

const hopsOf = route => [...(route.confederation_path ?? []).map(hop => `(${hop})`),
                         ...(route.as_path ?? []).map(hop => Array.isArray(hop) ? `{${hop}}` : `${hop}`)];
const moodOf = route => route.best ? "good" : route.rejected ? "bad" : "";
const communitiesOf = route =>
  [route.communities, route.large_communities, route.extended_communities].flatMap(list => list ?? []).join(" ");

function verdictOf({rejected, reason_code, lost}) {
  if (lost) return `lost on ${lost.step}: ${lost.value}, against ${lost.against_value} from ${lost.against}`;
  return rejected ? `rejected: ${rejected} (${reason_code})` : "best";
}

function routeTable(routes, lastTitle, last) {
  return table(["From", "Next hop", "AS path", "Pref", "MED", "Communities", lastTitle], routes.map(route => [
    route.neighbor ?? route.source, route.next_hop, hopsOf(route).join(" "), route.local_pref, route.med,
    communitiesOf(route), last(route)]));
}

// Each AS stands in the column of its greatest distance from us, so that paths run from left to right.
function drawing(routes) {
  const [width, height, columnStep, rowStep] = [112, 28, 160, 48];
  const paths = routes.map(route => [...new Set(["this router", ...hopsOf(route)])]);
  const columns = new Map(paths.flat().map(hop => [hop, 0]));
  const longest = Math.max(...paths.map(path => path.length));
  for (let round = 0; round < 3; ++round) {
    paths.forEach(path => path.slice(1).forEach((hop, i) =>
      columns.set(hop, Math.min(2 * longest, Math.max(columns.get(hop), columns.get(path[i]) + 1)))));
  }
  // A path keeps to a row of its own for as long as it can, so that few lines pass behind another path's box.
  const places = new Map();
  let rows = 0;
  for (const path of paths) {
    const unplaced = path.filter(hop => !places.has(hop));
    const y = 1 + height / 2 + rows * rowStep;
    unplaced.forEach(hop => places.set(hop, {x: 1 + columns.get(hop) * columnStep, y}));
    rows += unplaced.length > 0;
  }
  const lines = paths.flatMap((path, n) => path.slice(1).map((hop, i) => {
    const [from, to] = [places.get(path[i]), places.get(hop)];
    const bend = from.y < to.y ? from.x + width : to.x - (columnStep - width);
    const middle = bend + (columnStep - width) / 2;
    return svg("path", {class: moodOf(routes[n]), d: `M${from.x + width} ${from.y} H${bend} ` +
      `C${middle} ${from.y} ${middle} ${to.y} ${2 * middle - bend} ${to.y} H${to.x}`});
  })).reverse();
  const boxes = [...places].flatMap(([hop, {x, y}]) => [
    svg("rect", {x, y: y - height / 2, width, height, rx: 6}),
    svg("text", {x: x + width / 2, y}, /^\d/.test(hop) ? `AS${hop}` : hop)]);
  return svg("svg", {role: "img", "aria-label": "The AS paths", height: (rows - 1) * rowStep + height + 2,
                     width: Math.max(...columns.values()) * columnStep + width + 2}, ...lines, ...boxes);
}

function exportTo({neighbor, sent, withheld, why_nothing}) {
  return [html("h2", {}, `Sent to ${neighbor}`),
          sent.length ? routeTable(sent, "", route => route.pending ? "a change is waiting" : "")
                      : html("p", {}, `Nothing: ${why_nothing}`),
          ...withheld.slice(sent.length ? 0 : 1)
            .map(each => html("p", {}, `Not the path from ${each.from}: ${each.reason}`))];
}

async function explanation(query) {
  const asked = new URLSearchParams({prefix: query.get("prefix"), to: query.get("to") ?? ""});
  const [{prefix, paths, kernel, to}] = await ask(`api/explain?${asked}`);
  const verdict = route => html("span", {class: moodOf(route)}, verdictOf(route));
  return [html("h2", {}, prefix),
          ...(paths.length ? [routeTable(paths, "Verdict", verdict), html("p", {}, `Kernel: ${kernel}`), drawing(paths)]
                           : [html("p", {}, "There is no path to it.")]),
          ...(to ? exportTo(to) : [])];
}

async function routesOf(kind, name, lastTitle, last) {
  const mostRows = 1000;  // the router sends no more
  const {routes} = JSON.parse(await get(`api/${kind}?neighbor=${encodeURIComponent(name)}`));
  routes.sort((first, second) => first.network.localeCompare(second.network, "en", {numeric: true}));
  const rows = routes.map(route => [
    link({prefix: route.network}, route.network), route.gateway, route.as_path,
    [...route.bgp.communities, ...route.bgp.large_communities, ...route.bgp.ext_communities]
      .map(parts => parts.join(":")).join(" "),
    last(route)]);
  return [html("h2", {}, `Routes ${kind} from ${name}`),
          rows.length ? table(["Prefix", "Next hop", "AS path", "Communities", lastTitle], rows)
                      : html("p", {}, "There are none."),
          ...(rows.length === mostRows ? [html("p", {}, `No more than ${mostRows} are shown.`)] : [])];
}

async function routes(query) {
  const name = query.get("neighbor");
  const reason = route => html("span", {class: "bad"}, `${route.reason_code}: ${route.rejected}`);
  return [...await routesOf("filtered", name, "Reason", reason),
          ...await routesOf("accepted", name, "", route => route.primary ? html("span", {class: "good"}, "best") : "")];
}

async function neighbors(query) {
  const all = (await ask("api/neighbors")).flatMap(line => line.neighbors);
  document.forms[0].to.append(...all.map(({name}) => new Option(`as sent to ${name}`, name)));
  document.forms[0].to.value = query.get("to") ?? "";
  const titles = ["Neighbor", "AS", "Description", "State", "Received", "Accepted", "Filtered", "Advertised",
                  "Why down"];
  return [html("h2", {}, "Neighbors"), table(titles, all.map(each => [
    link({neighbor: each.name}, each.name), each.asn, each.description,
    html("span", {class: each.why_down ? "bad" : "good"}, each.state),
    Math.max(each.received, each.accepted + each.filtered), each.accepted, each.filtered, each.advertised, each.why_down]))];
}

const query = new URLSearchParams(location.search);
document.forms[0].prefix.value = query.get("prefix") ?? "";
const sections = [query.get("prefix") && explanation, query.get("neighbor") && routes, neighbors];
for (const show of sections.filter(Boolean)) {
  show(query).catch(error => [html("p", {class: "bad"}, error.message)])
    .then(nodes => document.getElementById(show.name).append(...nodes));
}
