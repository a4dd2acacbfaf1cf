// Which view a query asks for, and the results of a search.
//
// A view is loaded by a function of the requests, the query and the router's status. It gives a `title`, and a
// function that will `draw` it for a given width.

const looksLikePrefix = text => /^(\d+\.\d+\.\d+\.\d+|(?=.*::|(.*:){7})[\da-f:.]+)(\/\d*)?$/i.test(text);

// AS64496, 64496, or the dotted AS1.10 of RFC 5396.
function asnIn(text) {
  const [, plain, high, low] = /^(?:(?:as\s*)?(\d+)|as\s*(\d+)\.(\d+))$/i.exec(text) ?? [];
  const asn = plain ? Number(plain) : low < 65536 ? high * 65536 + Number(low) : 0;
  return asn > 0 && asn < 2 ** 32 ? asn : null;
}

const folded = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

async function loadSearch(requests, query) {
  const {q, sort, offset} = query;
  const asn = asnIn(q);
  const words = folded(q).split(/\s+/);
  const hasWords = ({name, description, address}) =>
    words.every(word => folded(present([name, description, address]).join(" ")).includes(word));
  const found = (await requests.sessions())
    .filter(session => asn ? session.asn === asn || session.name === q : hasWords(session));
  const drawLists = asn && await loadRouteLists(requests, {...query, family: null}, {q}, {origin: asn});
  const title = asn ? `AS${asn}` : `Search for “${q}”`;
  return {title, draw: () => [
    heading(foreign(title), asn && aside("Its sessions, and the routes that it originates.")),
    section("neighbors", ["Neighbors ", aside(number(found.length))], neighborTable(found, {q, sort, offset}),
      found.length === 0 && html("p", {class: "empty"}, asn ? "No neighbor is in this AS." :
        "No neighbor has this in its name, description or address. You can also search for a prefix or an AS.")),
    drawLists && drawLists()]};
}

async function loadWithin(requests, query) {
  const drawLists = await loadRouteLists(requests, query, {}, {});
  const title = `Routes within ${query.within}`;
  return {title, draw: () => [heading(foreign(title)), drawLists()]};
}

async function loadFamily(requests, query, router) {
  const drawLists = await loadRouteLists(requests, query, {}, {});
  const title = familyFacts(query.family).title;
  return {title, draw: () => [heading(foreign(title)), familyTabs(router, query.family, {}), drawLists()]};
}

// Parameters that no view knows are ignored.
function loadView(requests, asked, router) {
  const query = {...asked, family: asked.family?.endsWith("unicast") ? null : asked.family};
  const prefix = query.prefix || (looksLikePrefix(query.q ?? "") && query.q);
  const family = !query.prefix && familyOfSearch(router, query.q ?? "");
  if (family) return loadFamily(requests, {family, find: query.q}, router);
  if (prefix) return loadPrefix(requests, {...query, prefix}, router);
  if (query.neighbor) return loadNeighbor(requests, query, router);
  if (query.q) return loadSearch(requests, query);
  if (query.family) return loadFamily(requests, query, router);
  return query.within ? loadWithin(requests, query) : loadNeighbors(requests, query, router);
}
