// One prefix: its paths, and what a neighbor is sent.

const senderOf = route => present([route.neighbor ?? route.source, route.interface]).join("%");
const pathKey = route => present([senderOf(route), route.path_id]).join("~");

// An unnumbered neighbor is known by its interface alone. A peer in an MRT file has no session.
const sessionOf = (route, sessions) =>
  sessions.find(({address}) => address === senderOf(route) || address === route.interface);

function senderCell(route, sessions) {
  const session = sessionOf(route, sessions);
  return [session ? link({neighbor: session.address}, foreign(titleOf(session))) : senderOf(route),
          aside(spaced([session && titleOf(session) !== session.address && session.address,
                        route.path_id && `path ID ${route.path_id}`]))];
}

function pathFacts(route, sessions, family) {
  const origin = route.as_path?.at(-1);
  return facts({Verdict: [verdictBadges(route), verdictWords(route)],
                RPKI: (!family || route.rpki) && rpkiBadges(route),
                Actions: foreign(route.actions), Labels: route.labels?.join("/"), Targets: targetLinks(route, family),
                From: senderCell(route, sessions), "AS path": hopsOf(route).join(" ") || "empty",
                Origin: Number.isInteger(origin) && asLink(origin)});
}

function sentTo({neighbor, sent, withheld, why_nothing}, sessions) {
  const from = route => route.pending ? "A change is waiting to be sent." : senderCell(route, sessions);
  const columns = [{title: "From", kind: "name", cell: from}, PATH_COLUMN, ...ATTRIBUTE_COLUMNS];
  const others = withheld.slice(sent.length > 0 ? 0 : 1);  // the first is why nothing is sent
  return html("div", {id: "sent", role: "status"},
    sent.length > 0 ? table(columns, sent, () => ({}))
                    : notice("warn", "Nothing is sent to ", foreign(neighbor), ": ", cause(why_nothing)),
    others.length > 0 && html("details", {}, html("summary", {}, "Other paths that it is not sent"),
      others.map(each => aside(`From ${each.from}: `, cause(each.reason)))));
}

function receiverForm(query, sessions) {
  const option = ({id, address, asn, name, description}) =>
    html("option", {value: address, selected: [id, address].includes(query.to)},
         spaced([asn > 0 && `AS${asn}`, name ?? description, address]).join(""));
  return refinement({...query, to: null}, html("label", {for: "to"}, "What is sent to"),
    html("select", {id: "to", name: "to"}, new Option("a neighbor…", ""),
         [...sessions].sort(ORDERS.get("as")).map(option)));
}

function pathsDrawing(routes, query, sessions, router, room) {
  const paths = routes.map(route => {
    const [hops, session, isTraced] = [hopsOf(route), sessionOf(route, sessions), pathKey(route) === query.path];
    return {hops: hops.length > 0 ? hops : [`${router.asn}`], number: route.number, mood: moodOf(route), isTraced,
            label: session ? titleOf(session) : senderOf(route),
            href: queryString({...query, path: isTraced ? null : pathKey(route)})};
  });
  const key = (mood, text) =>
    routes.some(route => moodOf(route) === mood) && html("span", {class: `key ${mood}`}, text);
  return html("figure", {},
    html("figcaption", {}, key("good", "in use"), key("warn", "in use, but invalid or stale"), key("plain", "accepted"),
         key("bad", "filtered"),
         html("span", {}, "Choose a path to trace it. The origin is on the right, and prepends are left out.")),
    html("div", {class: "drawing"}, drawPaths(paths, room)));
}

const keyHeading = ({prefix, rd, total}, family) => heading(prefix, aside(spaced([
  `${counted(total, "path")} in`, link({family}, familyFacts(family).title),
  rd && ["with the RD ", link({family, rd}, rd), ". ", link({family, find: prefix}, "Under every RD")]])));

async function loadPrefix(requests, {family, prefix: asked, to, path, offset}, router) {
  const answer = await requests.get("paths", {family, prefix: asked, to, offset: offsetOf({offset}) || null});
  const sessions = await requests.sessions();
  const {prefix, total} = answer;
  const query = {family, prefix: asked, to, path, offset};
  const routes = answer.paths.map((route, i) => ({...route, number: answer.offset + i + 1}));
  const traced = routes.find(route => pathKey(route) === path);
  const address = asked.split("/")[0];
  const owners = sessions.filter(session => session.address.split("%")[0] === answer.address);
  const fromColumn = {title: "From", kind: "name", cell: route => [
    html("span", {class: "dim"}, `${route.number} `), senderCell(route, sessions)]};
  const pages = () => offsetPager({...query, path: null}, routes.length, total);

  return {title: prefix, draw: room => [
    family ? keyHeading(answer, family) : heading(total > 0 ? prefix : asked, aside(spaced([
      total > 0 && `${counted(total, "path")}${asked.includes("/") ? "" : `, for the address ${asked}`}.`,
      (total > 0 || asked.includes("/")) && link({within: prefix}, "Routes within it")]))),
    owners.length > 0 && section("neighbors", "The neighbor at this address", neighborTable(owners, {prefix: asked})),
    total === 0 && notice("plain", "There is no route to it. ",
      !family && asked.includes("/") && link({prefix: address}, "Look for one that covers it.")),
    !family && elsewhereLinks(router, asked),
    (answer.rejected_more_specifics ?? []).map(specific => notice("warn", "The more specific ",
      link({prefix: specific.prefix}, specific.prefix), " is filtered, so it takes no traffic.")),
    answer.offset === 0 && total > 0 && html("div", {id: "featured"}, pathFacts(routes[0], sessions, family)),
    total > 0 && sessions.length > 0 && html("section", {"data-key": "to"},
      receiverForm(query, sessions), answer.to && sentTo(answer.to, sessions)),
    routes.length > 0 && section("drawing", "AS paths", pathsDrawing(routes, query, sessions, router, room),
      traced && html("div", {id: "traced"}, pathFacts(traced, sessions, family)), pages()),
    total > 0 && section("paths", ["Paths ", aside("in order of preference")],
      table([fromColumn, ...routeColumns(family)], routes,
            route => ({"data-key": pathKey(route), "aria-current": pathKey(route) === path})),
      pages(), html("p", {class: "empty"}, `Kernel: ${answer.kernel}`))]};
}
