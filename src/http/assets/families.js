// The families other than unicast, which the router shows only if its operator has named them. A query without
// `family` is about unicast.

const KINDS = new Map(Object.entries({
  multicast: {title: "multicast", noun: ["prefix", "prefixes"], hint: "Prefix or address"},
  labeled: {title: "labeled", noun: ["prefix", "prefixes"], hint: "Prefix or address"},
  vpn: {title: "VPN", noun: ["prefix", "prefixes"], hint: "Prefix or address", hasRd: true},
  flowspec: {title: "FlowSpec", noun: ["rule", "rules"], hint: "Destination or rule", isRule: true},
  "rt-constraint": {title: "RT constraint", noun: ["membership", "memberships"], hint: "Membership"},
}));

// One that this page has not heard of goes by its name.
function familyFacts(family) {
  if (!family) return {title: "Unicast", noun: ["prefix", "prefixes"]};
  const [, version, kind] = /^(?:ipv([46])-)?(.*)$/s.exec(family);
  const known = KINDS.get(kind) ?? {title: kind, noun: ["route", "routes"], hint: "Route"};
  return {...known, version, title: version ? `IPv${version} ${known.title}` : known.title};
}

// Each keeps what `query` says.
const familyTabs = (router, current, query) => router.other_families.length > 0 &&
  html("div", {class: "toolbar", id: "families"}, tabs("Families", [null, ...router.other_families].map(family =>
    html("a", {href: queryString({...query, family}), "aria-current": family === (current || null)},
         familyFacts(family).title))));

// Where else a prefix or an address may be.
function elsewhereLinks(router, asked) {
  const version = asked.includes(":") ? "6" : "4";
  const links = router.other_families.filter(family => familyFacts(family).version === version)
    .map(family => link({family, find: asked}, familyFacts(family).title));
  return links.length > 0 &&
    html("p", {id: "elsewhere"}, "Look for it in: ", links.flatMap(each => [", ", each]).slice(1));
}

// The family in which a search finds an RD with a prefix, or a rule. Null for any other text.
function familyOfSearch(router, text) {
  const isRule = /^(destination|source|protocol|port|icmp|tcp-flags|packet-length|dscp|fragment|flow-label)\S*\s/i;
  const isIpv6Prefix = /^[\da-f]{1,4}:[\da-f:]*\//i.test(text);  // which may also look like an RD and a shorter one
  const kind = isRule.test(text) ? "flowspec" : !isIpv6Prefix && /^[\d.]+l?:\d+[: ].*\//i.test(text) && "vpn";
  const family = `ipv${text.includes("::") ? 6 : 4}-${kind}`;
  return router.other_families.includes(family) ? family : null;
}

const labelWords = ({labels}) => labels && `label ${labels.join("/")}`;
const targetLinks = ({targets = []}, family) => spaced(targets.map(target => link({family, target}, target)));
