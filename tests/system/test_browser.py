"""Our own looking glass, in Chromium."""
import collections
import concurrent.futures
import ipaddress
import itertools
import json
import re
import signal
import threading

import pytest
from harness import bgp, flowspec, mrt, vpn
from harness.browser import DESKTOP, PHONE
from harness.names import P, P6
from harness.peer import bulk_table, many_prefixes
from harness.peregrine import HTTP_PORT, ROOT
from harness.provider import provider, udp_text, udp_to, wait_for_paths
from harness.rpki import export
from harness.waiting import wait_for, wait_until_equal
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

ROUTEVIEWS, ROUTEVIEWS6 = "routeviews2.rib.20140523.0600.head.gz", "routeviews6.rib.20151101.0600.head.gz"
INVALID = "11.4.0.0/24"
ACCEPTED = ["11.0.0.0/24", P, P6]
FILTERED = {"10.0.0.0/8": "bogon-prefix", "11.1.0.0/25": "prefix-too-long", "11.2.0.0/24": "first-as",
            "11.3.0.0/24": "as-set", INVALID: "rpki-invalid", "11.5.0.0/24": "unpaid"}
FROM_MEMBERS = [{"match": {"prefix": prefix}, "action": "reject", "reason": FILTERED[prefix]}
                for prefix in ("10.0.0.0/8", "11.1.0.0/25", "11.5.0.0/24")] + ["reject-rpki-invalid", "accept"]


@pytest.fixture
def exchange(lab, start, a, b, c):
    """A sends nine routes, of which six are filtered. B is not filtered at all, and C is down."""
    b.asn, b.capabilities = 65140, bgp.usual_capabilities(65140)
    vrps = [(P, 24, 64511), (INVALID, 24, 64510)]
    daemon = start(a.config(name="alder", description="Alder Réseaux", import_=FROM_MEMBERS),
                   b.config(description="Birch Hosting"), c, http=True,
                   rpki={"file": lab.write("vrps.json", export(vrps))})
    wait_for(lambda: daemon.ask("rpki")["vrps"])
    a.offer_restart().establish()
    paths = {"11.2.0.0/24": [64511], "11.3.0.0/24": [a.asn, (64510, 64511)]}
    for prefix in [*ACCEPTED, *FILTERED]:
        a.announce(prefix, path=paths.get(prefix, [a.asn, 64511]))
    b.establish().announce([P, INVALID], path=[b.asn, 64500, 64511])
    wait_for_paths(daemon, 5, 6)
    return daemon


def names_in(browser, section):
    return browser.texts(f"#{section} td.name a")


def row_of(peer):
    return f'tr[data-key="{peer.address}"]'


# Neighbors and their routes

def test_a_members_row_leads_to_both_lists_with_reasons(exchange, browser, a):
    assert browser.visit().texts(f"{row_of(a)} td.number") == ["3", "6", "1"]
    browser.click(f"{row_of(a)} td[data-title=Address]")
    assert names_in(browser, "accepted") == ACCEPTED
    assert dict(zip(names_in(browser, "filtered"), browser.texts("#filtered .verdict b"))) == FILTERED
    for words in ("The prefix is too specific.", "the path has an AS_SET", "import policy reject-rpki-invalid"):
        assert words in browser.text("#filtered")
    assert "peregrine.yaml" not in browser.text()
    browser.follow("first-as 1")
    assert names_in(browser, "filtered") == ["11.2.0.0/24"]
    browser.follow("11.2.0.0/24")
    assert "filtered first-as the path does not begin with the neighbor's AS" in browser.text("#featured")


def test_neighbors_can_be_sorted_and_narrowed(exchange, browser, c):
    assert names_in(browser.visit(), "neighbors") == ["alder", c.address, "Birch Hosting"]
    assert names_in(browser.follow("Accepted"), "neighbors") == ["alder", "Birch Hosting", c.address]
    assert names_in(browser.follow("Down 1"), "neighbors") == [c.address]
    assert exchange.neighbor(c.address)["why_down"] in browser.text(row_of(c))
    assert names_in(browser.follow("With filtered routes 1"), "neighbors") == ["alder"]


def test_every_path_has_its_rpki_state_and_an_invalid_best_path_is_not_green(exchange, browser, a):
    browser.visit(f"?neighbor={a.address}")
    assert browser.texts("#accepted td.state") == ["RPKI not found", "RPKI valid", "RPKI not found"]
    assert browser.texts("#filtered td.state") == [
        *["RPKI not found"] * 3, "RPKI not found ASPA invalid", "RPKI invalid", "RPKI not found"]
    assert browser.visit(f"?prefix={P}").texts("#featured .good") == ["best", "RPKI valid"]
    browser.visit(f"?prefix={INVALID}")
    assert browser.texts("#featured .badge") == ["best", "RPKI invalid"] and browser.is_in_view("#featured")
    assert browser.texts("#paths td.state") == ["RPKI invalid"] * 2 and not browser.texts("main .good")


def test_it_says_when_there_is_no_rpki_or_its_data_is_missing_or_old(lab, start, browser, a):
    daemon = start(a, http=True)
    a.establish().announce(P)
    wait_for_paths(daemon, 1)
    assert browser.visit(f"?prefix={P}").texts("#paths td.state") == ["RPKI not checked"]
    daemon.reload(a, http=True, rpki={"caches": [{"address": "127.0.0.1", "port": 1}]})
    assert "has no RPKI data" in browser.visit().text()
    old = lab.write("vrps.json", export([(P, 24, a.asn)]))
    lab.hub.run("touch", "-d", "50 hours ago", old, check=True)
    daemon.reload(a, http=True, rpki={"file": old})
    wait_for(lambda: "RPKI data is 2 d old" in browser.text())


def test_paths_that_share_the_traffic_are_all_in_use(start, browser, a, b, c):
    daemon = start(a, b, c, http=True, kernel={"install": True, "ecmp": 2})
    for peer in (a, b, c):
        peer.establish().announce(P, path=[peer.asn] * (2 if peer is c else 1))
    wait_for_paths(daemon, 3)
    daemon.settle_kernel()
    assert browser.visit(f"?prefix={P}").texts("#paths .verdict .badge") == ["best", "in use", "accepted"]
    assert browser.text("#paths").count("lost on") == 1


# Searching, and links

def test_one_box_finds_a_prefix_an_address_an_as_and_a_name(exchange, browser, a, b):
    browser.visit()
    for text, prefix in [(P, P), (" 203.0.113.7 ", P), (P6, P6), ("2001:DB8:100::1", P6)]:
        assert browser.search(text).text("h1").startswith(prefix) and browser.texts("#paths tbody tr")
    for text, name in [("AS65140", "Birch Hosting"), ("as 65140", "Birch Hosting"), ("65140", "Birch Hosting"),
                       ("AS0.65140", "Birch Hosting"), ("hosting birch", "Birch Hosting"), ("ALDER", "alder"),
                       ("reseaux", "alder"), (b.address, "Birch Hosting")]:
        assert names_in(browser.search(text), "neighbors") == [name]
    assert names_in(browser.search("AS64511"), "accepted") == ["11.0.0.0/24", INVALID, P, P6]
    assert "No neighbor has this" in browser.search("cedar").text()
    assert "203.0.113.0/33" in browser.search("203.0.113.0/33").text("main .notice.bad")
    assert "There is no route to it" in browser.search("203.0.113.0/25").text()
    assert browser.follow("covers it").text("h1").startswith(P)
    assert names_in(browser.search("11.0.0.0/8").follow("Routes within it"), "accepted") == ["11.0.0.0/24", INVALID]


def test_an_address_leads_to_the_route_that_its_traffic_takes(start, browser, a):
    daemon = start(a.config(import_=[{"match": {"prefix": "203.0.113.0/25"}, "action": "reject"}, "accept"]), http=True)
    a.establish().announce([P, "203.0.113.0/25"])
    wait_for_paths(daemon, 1, 1)
    assert browser.visit().search("203.0.113.1").text("h1").startswith(P)
    assert "filtered" in browser.follow("203.0.113.0/25").text("#featured")


def test_back_and_forward_restore_the_box_and_the_view(exchange, browser):
    def shown():
        return (*browser.each("#search", "node.value"), *browser.text("h1").split()[:1])  # less, while it loads
    browser.visit().search(P).search(P6).find("#search").send_keys("half a thought")
    for move, expected in [(browser.back, (P, P)), (browser.back, ("", "Neighbors")), (browser.forward, (P, P))]:
        move()
        wait_until_equal(shown, expected)
    browser.visit(f"?prefix={P6}").find("#search").send_keys("x")
    browser.get(browser.site + "healthz")
    browser.back()
    wait_until_equal(shown, (P6, P6))


def test_the_page_loads_only_the_paths_that_the_manual_tells_a_proxy_to_pass(exchange, browser):
    browser.visit().follow("alder").search(P)
    loaded = browser.execute_script("return performance.getEntries().map(entry => entry.name)")
    passed = re.search(r"```text\n(.*)", (ROOT / "docs/guides/looking-glass.md").read_text())[1].split()
    assert {"/" + url.removeprefix(browser.site).split("?")[0] for url in loaded if "//" in url} == set(passed)


def test_every_view_is_a_link_and_strange_parameters_are_ignored(exchange, browser, a, b):
    def shown():
        return re.sub(r"\d+ (s|min)\b", "", browser.text("main")), browser.title, browser.each(
            "a[aria-current]", "node.textContent")
    steps = [lambda: browser.follow("Up 2"), lambda: browser.follow("Filtered"), lambda: browser.follow("alder"),
             lambda: browser.follow("as-set"), lambda: browser.search("AS64511"), lambda: browser.follow(P),
             lambda: browser.click(".traces a:last-child .row"),
             lambda: Select(browser.find("#to")).select_by_value(b.address)]
    browser.visit()
    for step in steps:
        before = browser.query()
        step()
        query, seen = browser.settle().query(), shown()
        browser.visit(query + "&utm_source=x&fbclid=%zz&constructor")
        assert query != before and shown() == seen
        browser.visit(query)
    assert browser.visit("?sort=__proto__&only=x&offset=-1").texts("#neighbors tbody tr")
    assert "is not a neighbor" in browser.visit("?neighbor=192.0.2.99").text("main")
    assert browser.visit(f"?prefix={P}&to=alder").each("#to", "node.value") == [a.address]


# Honesty

def as_of(browser, where):
    return browser.each(f"{where} time", "node.dateTime")


@pytest.mark.parametrize("fate", ["stops", "hangs"])
def test_it_says_when_the_daemon_is_gone_and_when_it_is_back(exchange, browser, fate):
    first = as_of(browser.visit(), "#as-of")
    wait_for(lambda: as_of(browser, "#as-of") > first)
    exchange.stop() if fate == "stops" else exchange.signal_routing_process(signal.SIGSTOP)
    try:
        wait_for(lambda: "The router does not answer. What you see is as of" in browser.text("[role=alert]"))
        assert as_of(browser, "#trouble") == as_of(browser, "#as-of") and browser.is_in_view("#trouble")
        assert "alder" in browser.text("main")
        assert browser.each("main", "getComputedStyle(node).filter") == ["grayscale(1)"]
        assert "There is nothing to show" in browser.search(P).text("#trouble") and browser.text("main") == ""
    finally:
        exchange.start() if fate == "stops" else exchange.signal_routing_process(signal.SIGCONT)
    wait_for(lambda: P in browser.text("h1") and not browser.text("#trouble"))
    assert browser.each("main", "getComputedStyle(node).filter") == ["none"]


def test_it_says_when_the_daemon_is_too_busy(start, browser):
    daemon = start(http=True)
    browser.visit()
    daemon.reload(http={"max-connections": 1, "timeout": "1h"})
    hog = daemon.host.socket("127.0.0.1")
    hog.connect(("127.0.0.1", HTTP_PORT))
    wait_for(lambda: "too busy to answer" in browser.text("#trouble"))
    hog.close()
    wait_for(lambda: not browser.text("#trouble"))


def test_a_session_that_drops_shows_on_an_open_page(exchange, browser, a, b):
    browser.visit().find(f"{row_of(b)} a").send_keys("")
    b.close()
    wait_until_equal(lambda: browser.texts(f"{row_of(b)} .badge"), ["down"])
    assert browser.switch_to.active_element.text == "Birch Hosting"

    browser.follow("alder").find("[name=within]").send_keys("11.")
    a.close()
    wait_for(lambda: "The session is down" in browser.text("main") and "are from an earlier session" in browser.text())
    assert browser.texts("#accepted td.verdict") == ["best stale"] * 3 and not browser.texts("main .verdict .good")
    assert browser.each("[name=within]", "node.value") == ["11."]


def test_text_from_neighbors_stays_text(start, browser, a):
    nasty = '<img src=x onerror="document.title=1"></option></title>\u202e' + "W" * 150
    daemon = start(a.config(description=nasty), http=True)
    a.establish().announce(P)
    wait_for_paths(daemon, 1)
    browser.resize(*PHONE)

    def check(text):
        assert text in browser.text("main") and not browser.texts("main img, main i") and browser.title != "1"
        assert browser.each("html", "node.scrollWidth") == [PHONE[0]]
    for query in ("", f"?neighbor={a.address}", f"?prefix={P}&to={a.address}", "?q=onerror"):
        browser.visit(query)
        check(nasty)
    for query in ("?q=<i>x</i>", "?prefix=<i>x</i>", "?neighbor=<i>x</i>", "?within=<i>x</i>"):
        browser.visit(query)
        check("<i>x</i>")
    a.send(bgp.message(bgp.NOTIFICATION, b"\6\2\x08<i>x</i>"))
    a.wait_for_notification()
    for query in ("", f"?neighbor={a.address}"):
        browser.visit(query)
        check("<i>x</i>")


# Phones and keyboards

@pytest.mark.parametrize("width", [320, 390, 768, 1100])
def test_state_and_verdict_are_in_view_on_any_screen(exchange, browser, a, b, width):
    browser.resize(width, PHONE[1])
    for query, first in [("", f"{row_of(a)} .badge"), (f"?neighbor={a.address}", "h1 .badge"),
                         (f"?prefix={P6}&to={b.address}", "#featured .badge"), (f"?prefix={P}", "#featured .badge"),
                         ("?q=AS64511", "#filtered tbody tr:first-child .badge")]:
        browser.visit(query)
        assert browser.is_in_view(first) and browser.is_in_view("#search")
        assert browser.fits_across(".badge, td.verdict, td.name")
        assert browser.each("html", "node.scrollWidth") == [width]


def test_it_can_be_used_by_keyboard_alone(exchange, browser, a):
    def tab_to(selector):
        for _ in range(40):
            if browser.type(Keys.TAB).texts(f"{selector}:focus-visible"):
                return browser
        pytest.fail(f"Tab does not reach {selector}")
    browser.visit()
    tab_to(f"{row_of(a)} a").type(Keys.ENTER)
    assert browser.text(":focus") == browser.text("h1") and "alder" in browser.title
    assert browser.type("/", P, Keys.ENTER).text("h1").startswith(P)
    tab_to("#to").type(Keys.DOWN)
    wait_for(lambda: "Nothing is sent to alder" in browser.text("#sent"))
    tab_to(".traces a:last-child").type(Keys.ENTER)
    assert "Birch Hosting" in browser.text("#paths [aria-current]") and browser.texts(".traces a:focus")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_all_text_has_the_contrast_that_wcag_asks_for(exchange, browser, a, scheme):
    def luminance(color):
        channels = [int(each) / 255 for each in re.findall(r"\d+", color)]
        return sum(weight * (value / 12.92 if value <= 0.04045 else ((value + 0.055) / 1.055) ** 2.4)
                   for weight, value in zip((0.2126, 0.7152, 0.0722), channels)) + 0.05
    colors = """{ let back = node;
                  while (getComputedStyle(back).backgroundColor.startsWith("rgba")) back = back.parentElement;
                  return [getComputedStyle(node).color, getComputedStyle(back).backgroundColor]; }"""
    browser.prefer(scheme)
    for query in ("", f"?neighbor={a.address}", f"?prefix={INVALID}&to={a.address}&path={a.address}"):
        for pair in browser.visit(query).each("body *", colors):
            darker, lighter = sorted(map(luminance, pair))
            assert lighter / darker >= 4.5, pair


# Large lists

def pages_of(browser, section, selector="td.name a", direction="next"):
    pages = [browser.texts(f"#{section} {selector}")]
    while browser.texts(turn := f"#{section} [rel={direction}]"):
        pages.append(browser.click(turn).texts(f"#{section} {selector}"))
    return pages


def test_routes_are_paged_in_order_and_a_page_stays_while_routes_change(start, browser, a):
    accepted, filtered = many_prefixes(120) + [P6], many_prefixes(70, first=256)
    policy = [{"match": {"covered-by": "11.1.0.0/16"}, "action": "reject"}, "accept"]
    daemon = start(a.config(import_=policy), http=True)
    a.establish()
    for prefix in reversed(accepted + filtered):
        a.announce(prefix)
    wait_for_paths(daemon, 121, 70)
    assert pages_of(browser.visit(f"?neighbor={a.address}"), "filtered") == [filtered[:50], filtered[50:]]
    pages = [accepted[:50], accepted[50:100], accepted[100:]]
    assert pages_of(browser.follow("Accepted"), "accepted") == pages
    assert pages_of(browser, "accepted", direction="prev") == pages[::-1]
    assert browser.click("[rel=next]").is_in_view("#accepted h2")
    a.withdraw(accepted[0])
    wait_until_equal(lambda: browser.text(".pager span"), "50 to 99 of 120")
    assert names_in(browser, "accepted") == pages[1]
    browser.find("[name=within]").send_keys("11.0.8.0/23\n")
    assert names_in(browser.settle(), "accepted") == accepted[8:10]


def test_a_thousand_neighbors_are_paged(start, browser):
    start(*({"address": f"10.0.{n >> 8}.{n & 255}", "asn": 4200000000 + n, "name": f"member-{n}", "passive": True,
             "import": "accept", "export": "accept"} for n in range(1, 1001)), http=True)
    assert pages_of(browser.visit("?offset=900"), "neighbors") == [
        [f"member-{n}" for n in range(first, first + 50)] for first in (901, 951)]
    assert names_in(browser.search("member-777"), "neighbors") == ["member-777"]


def test_many_paths_to_one_prefix_are_paged(start, browser, a):
    daemon = start(a.config(add_path={"receive": True}), http=True)
    a.offer_add_path(send=True).establish()
    for n in range(1, 61):
        a.send(bgp.update(bgp.origin() + bgp.as_path([a.asn, 65000 + n]) + bgp.next_hop(a.address),
                          n.to_bytes(4, "big") + bgp.nlri([P])))
    wait_for_paths(daemon, 60)
    assert "the first of 60 paths" in browser.visit(f"?neighbor={a.address}").text("#accepted")
    paths = [f"{a.asn} {65000 + n}" for n in range(1, 61)]
    assert pages_of(browser.follow(P), "paths", "td.path") == [paths[:50], paths[50:]]


def test_huge_paths_make_a_page_shorter(start, browser, a):
    daemon = start(a.config(add_path="receive", extended_messages=True), http=True)
    a.offer_add_path(send=True).offer(bgp.EXTENDED_MESSAGES).establish()
    communities = bgp.large_communities(*(f"1:1:{n}" for n in range(5000)))
    for n in range(1, 7):
        a.send(bgp.update(bgp.origin() + bgp.as_path([a.asn]) + bgp.next_hop(a.address) + communities,
                          n.to_bytes(4, "big") + bgp.nlri([P])))
    wait_for_paths(daemon, 6)
    assert pages_of(browser.visit(f"?prefix={P}"), "paths", "summary") == [["5000 communities"] * n for n in (4, 2)]


@pytest.mark.optimized
def test_visitors_take_little_memory_and_routes_pass_them(start, a, b):
    daemon = start(a, b, http={"max-connections": 24})
    a.establish().send(bulk_table(a, 200_000))
    wait_for_paths(daemon, 200_000)
    b.establish()
    before, answers, is_over = daemon.ask("status")["peak_resident_bytes"], [], threading.Event()

    def visit():
        while not is_over.is_set():
            status, body = daemon.get("/api/routes/accepted?after=12.0.0.0/24")
            answers.append((status, json.loads(body)["routes"][0]["prefix"], len(body) < 50_000))
    with concurrent.futures.ThreadPoolExecutor(16) as pool:
        visitors = [pool.submit(visit) for _ in range(16)]
        try:
            while len(answers) < 32 and not any(each.done() for each in visitors):
                b.catch_up_with(a)
                assert daemon.get("/healthz")[0] == 200
        finally:
            is_over.set()
    assert [each.exception() for each in visitors] == [None] * 16 and set(answers) == {(200, "12.0.1.0/24", True)}
    assert daemon.ask("status")["peak_resident_bytes"] < before + (8 << 20)


# The drawing

def drawn_paths(browser):
    """Reads the drawing as an eye would: from each row's label, along the lines and through the boxes."""
    boxes = browser.each(".boxes g", """{ const {x, y, width, height} = node.firstChild.getBBox();
                                          return [x, y + height / 2, x + width, node.textContent]; }""")
    lines = browser.each(".lines path", """[0, node.getTotalLength()].map(at => node.getPointAtLength(at))
                                                                     .map(({x, y}) => [x, y])""")
    labels = browser.each(".traces text", "[parseInt(node.textContent), Number(node.getAttribute('y'))]")
    for first, second in itertools.combinations(boxes, 2):
        assert first[1] != second[1] or first[2] < second[0] or second[2] < first[0]
    for (first_from, first_to), (second_from, second_to) in itertools.permutations(lines, 2):
        passes_its_bend = first_from[0] < second_to[0] - 6 and second_to[0] - 1 < first_to[0]
        assert not (passes_its_bend and second_to[1] + 1 < first_from[1] < second_from[1] - 1
                    and abs(first_to[0] - second_to[0]) + abs(first_to[1] - second_to[1]) > 1), "two lines cross"

    def onward(x, y):
        ends = [end for start, end in lines if abs(start[0] - x) + abs(start[1] - y) < 1]
        assert len(ends) <= 1, "the way forks"
        if not ends:
            return []
        (_, y, right, text), = [box for box in boxes if abs(box[0] - ends[0][0]) + abs(box[1] - ends[0][1]) < 1]
        assert right > x
        return [text, *onward(right, y)]
    return [onward(min(start[0] for start, _ in lines), y) for _, y in sorted(labels)]


def without_prepends(path):
    return [hop for hop, _ in itertools.groupby(path.split())]


def test_the_drawing_is_right_for_odd_paths(start, browser, a, b, c, i1, i2):
    daemon = start(a, b, c, i1, i2, http=True)
    for peer, path in [(a, [a.asn, 1, 2, 1, 3, 3, 3]), (b, [b.asn, 2, 1, 3]), (c, [c.asn, (4, 5)]), (i1, []),
                       (i2, [*range(4200000000, 4200000040), 3])]:
        peer.establish().announce(P, path=path)
    wait_for_paths(daemon, 4, 1)
    assert drawn_paths(browser.visit(f"?prefix={P}")) == [
        ["64496"], ["64498", "2", "1", "3"], ["64497", "1", "2", "1", "3"],
        [*map(str, range(4200000000, 4200000040)), "3"], ["64499", "{4,5}"]]
    assert browser.fits_across(".boxes g:nth-child(-n+2)") and browser.each("html", "node.scrollWidth") == [DESKTOP[0]]


@pytest.fixture
def collector(start, real_data, b):
    """Loads a real table, and returns its AS paths by prefix, as bgpdump reads them."""
    def load(name):
        start(b, asn=4200000001, http=True).ask("mrt", "load", real_data(name), "--allow-as-set")
        paths = collections.defaultdict(list)
        for fields in mrt.bgpdump(real_data(name)):
            paths[fields[5]].append(fields[6])
        return paths
    return load


@pytest.mark.optimized
@pytest.mark.parametrize("name, prefixes", [(ROUTEVIEWS, ["5.34.168.0/21", "1.2.4.0/24"]), (ROUTEVIEWS6, [])])
def test_every_path_of_real_prefixes_can_be_read_from_the_drawing(collector, browser, name, prefixes):
    table = collector(name)
    without_sets = [prefix for prefix, paths in table.items() if "{" not in "".join(paths)]
    longest = max(without_sets, key=lambda prefix: max(len(without_prepends(path)) for path in table[prefix]))
    browser.visit()
    for prefix in [*prefixes, longest, *without_sets[::600]]:
        drawn = drawn_paths(browser.search(prefix))
        assert sorted(drawn) == sorted(map(without_prepends, table[prefix]))
        assert drawn == list(map(without_prepends, browser.texts("#paths td.path p")))
        assert browser.fits_across(".boxes rect")
        if prefix == "5.34.168.0/21":
            assert ["5413", "3491", "198893"] in [path[-3:] for path in drawn]

    origin, _ = collections.Counter(paths[0].split()[-1] for paths in table.values()).most_common(3)[-1]
    originated = [prefix for prefix, paths in table.items() if origin in (path.split()[-1] for path in paths)]
    assert sum(pages_of(browser.search(f"AS{origin}"), "accepted"), []) == sorted(originated, key=ipaddress.ip_network)


@pytest.mark.optimized
@pytest.mark.parametrize("screen", [DESKTOP, PHONE])
def test_with_34_paths_the_drawing_and_what_is_sent_are_in_view(collector, browser, b, screen):
    assert len(collector(ROUTEVIEWS)["1.2.4.0/24"]) == 34
    browser.resize(*screen)
    browser.visit("?prefix=1.2.4.0/24")
    assert browser.is_in_view(".boxes g:first-child") and browser.fits_across(".boxes rect")
    assert browser.is_in_view("#featured") and browser.each("html", "node.scrollWidth") == [screen[0]]

    lit = "getComputedStyle(node).stroke !== 'none' && node.parentNode.getAttribute('aria-label')"
    ActionChains(browser).move_to_element(browser.find(".traces a:nth-child(3) .row")).perform()
    pointed_at, = filter(None, browser.each(".traces path", lit))
    browser.click(".traces a:nth-child(3) .row")
    path = browser.text("#paths [aria-current] td.path p")
    assert pointed_at.endswith(f": {path}") and path in browser.text("#traced") and browser.is_in_view("#traced")

    browser.visit("?prefix=1.2.4.0/24")
    Select(browser.find("#to")).select_by_value(b.address)
    assert "the session is down" in browser.settle().text("#sent") and browser.is_in_view("#sent")
    b.dial().handshake(until_end_of_rib=False)
    wait_for(lambda: "4200000001" in browser.text("#sent td.path"), timeout=60)
    assert browser.is_in_view("#sent")


# Other families

def test_vpn_routes_and_rules_are_found_and_paged_once_their_families_are_named(lab, start, browser):
    one, two = provider(lab, 11), provider(lab, 12)
    markup = "<img src=x onerror=alert(1)>"
    neighbors = one.config(route_reflector_client=True, description=markup), two.config()
    daemon = start(*neighbors, http=True)
    two.establish()
    one.establish().announce(P)
    for number in range(1, 61):
        vpn.announce(one, {f"64496:{number}:{P}": 100 + number}, vpn.targets(f"64496:{number % 2}"))
        one.announce_rule(udp_to(P, number, wide=number <= 55), flowspec.DISCARD)
    wait_for_paths(daemon, 121)
    assert browser.visit().texts("#families") == []
    assert "does not show ipv4-vpn" in browser.visit("?family=ipv4-vpn").text()

    daemon.reload(*neighbors, http={"other-families": ["ipv4-vpn", "ipv4-flowspec"]})
    assert browser.visit().texts("#families a") == ["Unicast", "IPv4 VPN", "IPv4 FlowSpec"]
    rds = [f"RD 64496:{number}" for number in range(1, 61)]
    assert browser.follow("IPv4 VPN").texts("#accepted td.name small") == rds[:50]
    assert browser.follow("Next").texts("#accepted td.name small") == rds[50:]
    assert browser.follow("64496:0").texts("#accepted td.name small") == rds[1::2]
    browser.click("#accepted td.name a")
    assert browser.query() == f"?family=ipv4-vpn&prefix=64496:2:{P}"
    assert "Labels 102 Targets 64496:0".lower() in browser.text("#featured").lower()
    assert markup in browser.text("#featured") and browser.texts("main img") == []
    Select(browser.find("#to")).select_by_value(two.address)
    assert "label 102" in browser.visit(browser.settle().query()).text("#sent")
    assert browser.search(f"64496:7:{P}").texts("#accepted td.name small") == [rds[6]]
    assert "60 prefixes" in browser.search(P).follow("IPv4 VPN").text("#accepted h2")

    browser.visit(f"?neighbor={one.address}").follow("IPv4 FlowSpec")
    first = names_in(browser, "accepted")
    assert set(browser.texts("#accepted td[data-title=Actions]")) == {"discard"}
    second = names_in(browser.follow("Next"), "accepted")
    assert first + second == daemon.prefixes("--family", "flowspec") and len(first) == 50
    assert names_in(browser.follow("Previous"), "accepted") == first
    assert names_in(browser.search(udp_text(P, 7)), "accepted") == [udp_text(P, 7)]
    assert "discard" in browser.click("#accepted td.name a").text("#featured")
    browser.resize(*PHONE)
    assert browser.visit("?family=ipv4-vpn").fits_across("main input, main a")
