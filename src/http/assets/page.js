// Shows the view that the address bar names, keeps it up to date, and says so when it cannot.

const REFRESH_MS = 5000;
const REST_PER_WORK = 10;  // a view that takes the router long is asked for less often

const byId = id => document.getElementById(id);
const main = document.querySelector("main");

let requests;  // those under way
let timer;
let view;      // with `asOf`, once the router has answered for this address

const currentQuery = () =>
  Object.fromEntries([...new URLSearchParams(location.search)].map(([name, value]) => [name, value.trim()]));

function timeOf(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return html("time", {datetime: date.toISOString()},
              date.toLocaleString("en-GB", {timeStyle: "long", dateStyle: isToday ? undefined : "medium"}));
}

function routerNotices({restarting, rpki}) {
  const age = rpki?.age_seconds;
  return present([
    restarting && "The router has restarted, and waits for its neighbors. Routes may be missing.",
    age === null && "The router has no RPKI data, so it cannot tell which routes are invalid.",
    age > 24 * 3600 && `The router's RPKI data is ${duration(age)} old.`,
  ]).map(words => notice("warn", words));
}

function draw() {
  if (!view) return;
  const room = main.clientWidth - (matchMedia("(max-width: 40rem)").matches ? 22 : 34);  // inside a section
  update(main, present([html("div", {}, routerNotices(view.router)), view.draw(room)]));
}

function showTrouble(error) {
  const what = error?.cause === 503 ? "The router is too busy to answer, or is down." : "The router does not answer.";
  const shown = view ? ["What you see is as of ", timeOf(view.asOf), ", and may no longer be true."]
                     : "There is nothing to show.";
  update(byId("trouble"), error ? [notice("bad", html("b", {}, what), " ", shown, " This page keeps trying.")] : []);
  update(byId("as-of"), present([view && html("span", {}, "As of ", timeOf(view.asOf))]));
  document.body.classList.toggle("outdated", Boolean(error));
}

async function load(ours) {
  const router = await ours.status();
  const asOf = new Date();
  try {
    return {router, asOf, ...await ours.whileAlive(loadView(ours, currentQuery(), router))};
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return {router, asOf, title: "Not found",
            draw: () => [heading("Not found"), notice("bad", foreign(error.message)), link({}, "Show the neighbors")]};
  }
}

// `arrive` is called once the view is drawn. Nothing is asked of the router while nobody looks.
async function refresh(arrive) {
  clearTimeout(timer);
  requests?.cancel();
  const ours = requests = new Requests();
  const began = performance.now();
  const outcome = await load(ours).catch(error => ({error}));
  if (ours !== requests) return;
  ours.cancel();
  if (!outcome.error) {
    view = outcome;
    document.title = `${view.title} · AS${view.router.asn} looking glass`;
    byId("router").textContent = `AS${view.router.asn} · ${view.router.router_id}`;
    draw();
    arrive?.();
  } else if (!view) {
    main.replaceChildren();
  }
  showTrouble(outcome.error);
  main.removeAttribute("aria-busy");
  const rest = outcome.error ? 0 : Math.min(60000, REST_PER_WORK * (performance.now() - began));
  timer = setTimeout(() => document.hidden || refresh(), Math.max(REFRESH_MS, rest));
}

function showAddress(arrive) {
  const {prefix, q, neighbor} = currentQuery();
  byId("search").value = prefix || (!neighbor && q) || "";
  view = null;
  main.setAttribute("aria-busy", true);
  refresh(() => {
    main.querySelectorAll("form").forEach(form => form.reset());
    arrive?.();
  });
}

function go(address, source) {
  history.replaceState({scrollY}, "");
  if (address !== location.href) history.pushState(null, "", address);
  const list = source.rel && source.closest("section").id;  // whose page is turned
  showAddress(() => {
    if (source.dataset.inPlace) return;
    scrollTo(0, 0);
    if (list) byId(list)?.scrollIntoView();
    const start = (list && byId(list)?.querySelector("a")) || main.querySelector("h1");
    start.focus({preventScroll: true});
  });
}

document.addEventListener("click", event => {
  if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  const row = getSelection().isCollapsed && event.target.closest(".leads-on");
  const anchor = event.target.closest("a") ?? (row ? row.querySelector("a") : null);
  if (!anchor) return;
  event.preventDefault();
  go(new URL(anchor.getAttribute("href"), location.href).href, anchor);
});

document.addEventListener("submit", event => {
  event.preventDefault();
  const form = event.target;
  const fields = [...new URLSearchParams(form.getAttribute("action") ?? ""), ...new FormData(form)];
  go(new URL(queryString(Object.fromEntries(fields)), location.href).href, form);
});

document.addEventListener("change", ({target}) => target.matches("select") && target.form.requestSubmit());

document.addEventListener("keydown", event => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.matches("input, select")) return;
  event.preventDefault();
  byId("search").focus();
  byId("search").select();
});

// While it was hidden, the view has grown old.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("popstate", ({state}) => showAddress(() => scrollTo(0, state?.scrollY ?? 0)));
addEventListener("pageshow", ({persisted}) => persisted && showAddress());
addEventListener("resize", draw);

showAddress();
