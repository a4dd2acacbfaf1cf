// How a route is shown, and the paged lists of accepted and filtered routes.

// The standard reasons, in a member's words. For any other, the router's own words are all there is.
const REASONS = new Map(Object.entries({
  "prefix-too-long": "The prefix is too specific.",
  "prefix-too-short": "The prefix is too large.",
  "bogon-prefix": "The prefix is private or reserved.",
  "bogon-as": "The path has a private or reserved AS.",
  "path-too-long": "The AS path is too long.",
  "path-too-short": "The AS path is too short.",
  "irr-prefix": "The prefix is not registered in the IRR for this neighbor.",
  "irr-origin": "The origin AS is not in this neighbor's AS set.",
  "irr-prefix-origin": "No route object has this prefix with this origin.",
  "rpki-not-found": "No ROA covers the prefix.",
  "rpki-invalid": "A ROA covers the prefix, but not with this origin and length.",
  "transit-free-as": "The path leads through a transit-free network.",
  "too-many-communities": "The route has too many communities.",
}));

// As text, from the neighbor to the origin.
function hopsOf(route) {
  const text = hop => Array.isArray(hop) ? `{${hop}}` : `${hop}`;
  return [...(route.confederation_path ?? []).map(hop => `(${text(hop)})`), ...(route.as_path ?? []).map(text)];
}

const asLink = asn => link({q: `AS${asn}`}, `AS${asn}`);

function rpkiBadges({rpki, aspa}) {
  if (!rpki) return badge("plain", "RPKI not checked");
  return spaced([badge({valid: "good", invalid: "bad"}[rpki] ?? "plain", `RPKI ${rpki.replace("-", " ")}`),
                 aspa === "invalid" && badge("bad", "ASPA invalid")]);
}

// A best path that the RPKI disowns must not look healthy.
function moodOf(route) {
  if (route.rejected) return "bad";
  if (!route.best && !route.ecmp) return "plain";
  return route.stale || route.rpki === "invalid" || route.aspa === "invalid" ? "warn" : "good";
}

function verdictBadges(route) {
  const word = route.rejected ? "filtered" : route.best ? "best" : route.ecmp ? "in use" : "accepted";
  return spaced([badge(moodOf(route), word), route.stale && badge("warn", "stale"),
                 route.blackhole && badge("warn", "blackhole")]);
}

// The place of a term in the router's files means nothing to a visitor.
const cause = words => foreign(words.replace(/ \([^()]*:\d+\)/g, ""));

function verdictWords({rejected, reason_code, lost, ecmp}) {
  if (rejected) {
    return [" ", html("b", {}, foreign(reason_code)),
            REASONS.has(reason_code) && html("p", {}, REASONS.get(reason_code)), aside(cause(rejected))];
  }
  if (ecmp) return aside("one of the equal paths that share the traffic");
  return lost && aside(`lost on ${lost.step}: ${lost.value}, against ${lost.against_value} from ${lost.against}`);
}

function communitiesOf(route) {
  const all = present([route.communities, route.large_communities, route.extended_communities]);
  const list = aside(all.join(", "));
  return all.length > 4 ? html("details", {}, html("summary", {}, `${all.length} communities`), list) : list;
}

const PATH_COLUMN = {
  title: "AS path and communities", kind: "path",
  cell: route => [html("p", {}, hopsOf(route).join(" ") || "empty"), communitiesOf(route)],
};
const ATTRIBUTE_COLUMNS = [
  {title: "Next hop", kind: "minor", cell: route => [route.next_hop, aside(labelWords(route))]},
  {title: "Pref", kind: "minor number", cell: route => route.local_pref},
  {title: "MED", kind: "minor number", cell: route => route.med},
];
const ROUTE_COLUMNS = [
  {title: "Verdict", kind: "verdict", cell: route => [verdictBadges(route), verdictWords(route)]},
  {title: "RPKI", kind: "state", cell: rpkiBadges},
  PATH_COLUMN,
  ...ATTRIBUTE_COLUMNS,
  {title: "Age", kind: "minor number", cell: route => duration(route.age_seconds)},
];

// What a family has in place of the RPKI's state, and of a next hop.
function routeColumns(family) {
  const {hasRd, isRule, version} = familyFacts(family);
  const [verdict, rpki, path, nextHop, ...rest] = ROUTE_COLUMNS;
  if (isRule) return [verdict, {title: "Actions", kind: "state", cell: route => foreign(route.actions)}, path, ...rest];
  const targets = {title: "Targets", kind: "state", cell: route => targetLinks(route, family)};
  return present([verdict, hasRd ? targets : (!family || version) && rpki, path, nextHop, rest]);
}

const keyOf = route => route?.key ?? route?.prefix;

function keyColumn(family) {
  const [noun] = familyFacts(family).noun;
  return {title: noun[0].toUpperCase() + noun.slice(1), kind: "name", cell: route => [
    link({family, prefix: keyOf(route)}, route.prefix), route.rd && aside(`RD ${route.rd}`),
    route.paths > 1 && aside(`the first of ${number(route.paths)} paths`)]};
}

function routeList(kind, {routes, reasons, offset, total}, base, reason) {
  const list = {...base, show: kind};
  const reasonTab = ([code, count]) =>
    choice({...list, reason: code === reason ? null : code}, code === reason, foreign(code), ` ${number(count)}`);
  const title = kind === "filtered" ? "Filtered" : "Accepted";
  return section(kind, [title, " ", aside(counted(total, ...familyFacts(base.family).noun))],
    (Object.keys(reasons).length > 1 || isPresent(reason)) && tabs("Reasons", Object.entries(reasons).map(reasonTab)),
    routes.length > 0 &&
      table([keyColumn(base.family), ...routeColumns(base.family)], routes, route => ({"data-key": keyOf(route)})),
    total === 0 && html("p", {class: "empty"}, `No ${kind} routes${base.within ? ` within ${base.within}` : ""}.`),
    pager({offset, total, shown: routes.length, previous: {...list, reason, before: keyOf(routes[0])},
           next: {...list, reason, after: keyOf(routes.at(-1))}}));
}

function narrowingFields(family) {
  const {hasRd, hint, version} = familyFacts(family);
  return present([
    family && {name: "find", label: "Only routes for", placeholder: hint},
    (!family || version) && {name: "within", label: "Only routes within", placeholder: "Within a prefix"},
    hasRd && [{name: "rd", label: "Only this route distinguisher", placeholder: "RD"},
              {name: "target", label: "Only this route target", placeholder: "Target"}]]);
}

// The routes that `selection` asks the router for. `base` is the query of the view that they are part of.
async function loadRouteLists(requests, query, base, selection) {
  const kinds = ["filtered", "accepted"];
  const {after, before, family} = query;
  const fields = narrowingFields(family);
  const narrowed = Object.fromEntries(fields.map(({name}) => [name, query[name]]));
  const show = kinds.includes(query.show) ? query.show : null;
  const reasonOf = kind => kind === "filtered" ? query.reason : null;
  const lists = [];
  for (const kind of show ? [show] : kinds) {
    try {
      const page = await requests.get(`routes/${kind}`,
                                      {...selection, family, ...narrowed, after, before, reason: reasonOf(kind)});
      lists.push(() => routeList(kind, page, {...base, family, ...narrowed}, reasonOf(kind)));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      lists.push(() => notice("bad", foreign(error.message)));
      break;
    }
  }
  const tab = (kind, title) => choice({...base, family, ...narrowed, show: kind}, kind === show, title);
  return () => [
    html("div", {class: "toolbar", "data-key": "routes"},
      tabs("Routes", tab(null, "All routes"), tab("filtered", "Filtered"), tab("accepted", "Accepted")),
      refinement({...base, family, show}, fields.map(({name, label, placeholder}) =>
                   html("input", {name, value: query[name], "aria-label": label, placeholder, spellcheck: "false"})),
                 html("button", {}, "Narrow"))),
    lists.map(list => list())];
}
