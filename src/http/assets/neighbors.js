// The list of neighbors, and one neighbor with its routes.

const isUp = session => session.state === "Established";
const titleOf = session => session.name ?? session.description ?? session.address;
const subtitleOf = session => aside(foreign(session.name && session.description));
const byText = new Intl.Collator("en", {numeric: true}).compare;

// What each column sorts by. Counts have the largest first.
const ORDERS = new Map([
  ["name", (first, second) => byText(titleOf(first), titleOf(second))],
  ["state", (first, second) => isUp(first) - isUp(second) || first.seconds_since_change - second.seconds_since_change],
  ["as", (first, second) => first.asn - second.asn],
  ...["accepted", "filtered", "advertised"].map(field => [field, (first, second) => second[field] - first[field]]),
]);

const SUBSETS = new Map([
  ["up", {title: "Up", has: isUp}],
  ["down", {title: "Down", has: session => !isUp(session)}],
  ["filtering", {title: "With filtered routes", has: session => session.filtered > 0}],
]);

const stateBadges = session => spaced([
  badge(isUp(session) ? "good" : "bad", isUp(session) ? "up" : "down"), session.draining && badge("warn", "draining"),
  session.stale && badge("warn", counted(session.stale, "stale route"))]);

const sinceWords = ({state, seconds_since_change}) => `${state}, ${duration(seconds_since_change)}`;

function neighborTable(sessions, query) {
  const order = ORDERS.has(query.sort) ? query.sort : "as";
  const sortable = (sort, column) => ({
    ...column, head: choice({...query, sort, offset: null}, false, column.title),
    sorted: sort === order && (column.kind.includes("number") ? "descending" : "ascending")});
  const count = (field, title, cell) => sortable(field, {title, kind: "minor number", cell});
  const countLink = show => session =>
    session[show] > 0 ? link({neighbor: session.address, show}, number(session[show])) : "0";
  const columns = [
    sortable("name", {title: "Neighbor", kind: "name", cell: session => [
      link({neighbor: session.address}, foreign(titleOf(session))), subtitleOf(session)]}),
    sortable("state", {title: "State", kind: "verdict", cell: session => [
      stateBadges(session), " ", html("span", {class: "dim"}, sinceWords(session)), aside(foreign(session.why_down))]}),
    sortable("as", {title: "AS", kind: "minor", cell: session => session.asn || "any"}),
    {title: "Address", kind: "minor", cell: session => session.address},
    count("accepted", "Accepted", countLink("accepted")),
    count("filtered", "Filtered", countLink("filtered")),
    count("advertised", "Sent", session => number(session.advertised)),
  ];
  const page = [...sessions].sort(ORDERS.get(order)).slice(offsetOf(query), offsetOf(query) + PAGE_SIZE);
  return [page.length > 0 && table(columns, page, session => ({class: "leads-on", "data-key": session.address})),
          offsetPager(query, page.length, sessions.length)];
}

async function loadNeighbors(requests, {only, sort, offset}, router) {
  const sessions = await requests.sessions();
  const shown = sessions.filter(SUBSETS.get(only)?.has ?? (() => true));
  const sum = field => number(sessions.reduce((total, session) => total + session[field], 0));
  const tab = ([name, {title, has}]) =>
    choice({only: name, sort}, name === only, `${title} ${number(sessions.filter(has).length)}`);
  return {title: "Neighbors", draw: () => [
    heading("Neighbors"),
    familyTabs(router, null, {}),
    facts({"Sessions up": `${number(sessions.filter(isUp).length)} of ${number(sessions.length)}`,
           "Accepted routes": sum("accepted"), "Filtered routes": sum("filtered")}),
    html("div", {class: "toolbar"},
      tabs("Neighbors", choice({sort}, !SUBSETS.has(only), `All ${number(sessions.length)}`), [...SUBSETS].map(tab))),
    html("section", {id: "neighbors"}, neighborTable(shown, {only, sort, offset}),
      shown.length === 0 && html("p", {class: "empty"}, "There are none."))]};
}

async function loadNeighbor(requests, query, router) {
  const {neighbor, family} = query;
  const [session] = await requests.sessions({neighbor, family});
  const drawLists = await loadRouteLists(requests, query, {neighbor}, {neighbor});
  return {title: titleOf(session), draw: () => [
    heading(foreign(titleOf(session)), " ", stateBadges(session), subtitleOf(session)),
    !isUp(session) && notice("bad", "The session is down. ", foreign(session.why_down)),
    session.stale && notice("warn", "Its stale routes are from an earlier session, and are kept while it restarts."),
    familyTabs(router, family, {neighbor}),
    facts({AS: session.asn ? asLink(session.asn) : "any", Address: session.address, State: sinceWords(session),
           Accepted: number(session.accepted), Filtered: number(session.filtered),
           "Sent to it": number(session.advertised)}),
    drawLists()]};
}
