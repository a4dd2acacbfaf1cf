"""The Grafana dashboard and the alerts, with a real Prometheus that scrapes a running daemon."""
import http.client
import itertools
import json
import re
import signal
import subprocess
import urllib.parse
from contextlib import closing

import pytest
import yaml
from harness import bgp
from harness.names import P, P6, Q
from harness.peregrine import HTTP_PORT, ROOT
from harness.rpki import Cache, export
from harness.waiting import wait_for, wait_until_equal

ALERTS = ROOT / "packaging/alerts.yaml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "packaging/grafana-dashboard.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
INSTANCE = f"127.0.0.1:{HTTP_PORT}"
VARIABLES = {"$instance": INSTANCE, "$neighbor": ".*", "$__rate_interval": "1m"}


class Prometheus:
    def __init__(self, host, job):
        self.host = host
        (host.folder / "prometheus.yaml").write_text(json.dumps({
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"}, "rule_files": [str(ALERTS)],
            "scrape_configs": [{"job_name": job, "static_configs": [{"targets": [INSTANCE]}]}]}))
        process = host.spawn("prometheus", "--config.file=prometheus.yaml", "--storage.tsdb.path=metrics",
                             "--web.listen-address=127.0.0.1:9090")
        wait_for(lambda: "Server is ready" in process.log.read_text(), timeout=60)
        wait_for(lambda: self.series("peregrine_build_info"), timeout=60)

    def series(self, expression):
        """The labels of each series of the result."""
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        with closing(http.client.HTTPConnection("127.0.0.1", 9090, timeout=60)) as connection:
            with self.host.entered():
                connection.connect()
            connection.request("GET", "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
            answer = json.load(connection.getresponse())
        assert answer["status"] == "success", (expression, answer)
        return [each["metric"] for each in answer["data"]["result"]]

    def alerts(self):
        """Pending or firing."""
        return {each["alertname"] for each in self.series("ALERTS")}


@pytest.fixture
def busy(lab, start, a, b):
    """A daemon that has a series of every metric. B is down."""
    cache = Cache(lab, 50)
    daemon = start(a.config(name="east", group="g", description="East", max_prefix=100, bfd=True), b,
                   groups={"g": {}}, http=True, kernel={"install": True},
                   rpki={"caches": [cache.config], "file": lab.write("vrps.json", export([]))},
                   bmp=[{"address": "127.0.0.1", "port": 1}])
    cache.accept().answer()
    a.establish().announce([P, Q])
    a.announce(P6, extra=bgp.attribute(0x80, bgp.MED, b"1"))
    return daemon


def labels_named_in(text):
    lists = re.findall(r"\b(?:by|on|group_left) \((.*?)\)", text)
    return {*re.findall(r"(\w+)=~?\"", text), *re.findall(r"\{\{ ?(?:\$labels\.)?(\w+) ?\}\}", text),
            *re.findall(r"\w+", " ".join(lists))}


def test_every_query_parses_and_names_what_the_daemon_exports(busy):
    prometheus = Prometheus(busy.host, "peregrine")
    wait_until_equal(lambda: [each["expr"] for each in TARGETS if not prometheus.series(each["expr"])], [], interval=1)

    # An operand may be empty without emptying the result, so each is looked for too.
    queries = [(each["expr"], each.get("legendFormat", "")) for each in TARGETS]
    for expression, text in queries + [(rule["expr"], rule["annotations"]["summary"]) for rule in RULES]:
        exported = {name: prometheus.series(name) for name in re.findall(r"\b(?:peregrine_\w+|up)\b", expression)}
        assert exported and all(exported.values()), expression
        labels = {label for series in exported.values() for each in series for label in each}
        assert labels_named_in(expression + text) <= labels, expression
    for expression, legend in queries:
        shown = {label for each in prometheus.series(expression) for label in each}
        assert labels_named_in(legend) - {"name"} <= shown, expression
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert label in prometheus.series(selector)[0]

    down, = (panel["targets"][0]["expr"] for panel in DASHBOARD["panels"] if panel["title"] == "Down")
    assert [each["neighbor"] for each in prometheus.series(down)] == ["192.0.2.3"]


def test_the_dashboards_panels_are_distinct_and_do_not_overlap():
    cells = [cell for place in (panel["gridPos"] for panel in DASHBOARD["panels"])
             for cell in itertools.product(range(place["x"], place["x"] + place["w"]),
                                           range(place["y"], place["y"] + place["h"]))]
    assert len(cells) == len(set(cells)) and max(cells)[0] < 24
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
    declared = {variable["name"] for variable in DASHBOARD["templating"]["list"]} | {"__rate_interval", "__all"}
    assert set(re.findall(r"\$\{?(\w+)", json.dumps(DASHBOARD))) == declared


def test_real_faults_raise_their_alerts_whatever_the_job_is_called(lab, start, a):
    daemon = start(a, http=True, kernel={"install": True})
    a.establish().announce(P)
    prometheus = Prometheus(daemon.host, "routers")
    wait_until_equal(prometheus.alerts, set())

    daemon.write_config([a], http=True, orginate=[])
    daemon.process.send_signal(signal.SIGHUP)
    wait_until_equal(prometheus.alerts, {"PeregrineReloadFailed"})

    old = lab.write("vrps.json", export([], metadata={"buildtime": "2020-01-01T00:00:00Z"}))
    daemon.reload(a, http=True, kernel={"install": True, "preferred-source": "198.51.100.1"}, rpki={"file": old})
    wait_until_equal(prometheus.alerts, {"KernelRefusesRoutes", "RpkiFileOld"})

    daemon.stop()
    wait_for(lambda: "PeregrineDown" in prometheus.alerts())


# For each alert and series: values that are healthy, and values that are not. One a minute.
SERIES = {
    "PeregrineReloadFailed": {"config_last_reload_successful": ("0+0x20 1+0x9", "1+0x9 0+0x20")},
    "BgpSessionDown": {"neighbor_up": ("0+0x30", "0+0x30"), "neighbor_enabled": ("0+0x30", "1+0x30")},
    "BgpSessionFlapping": {"neighbor_sessions_total": ("9+0x30", "0+1x30")},
    "BgpNearPrefixLimit": {"neighbor_received_routes": ("80+0x30", "95+0x30"),
                           "neighbor_max_prefix_routes": ("100+0x30", "100+0x30")},
    "BgpMalformedUpdates": {"neighbor_update_errors_total": ("5+0x30", "_x25 1+0x5")},
    "BfdDown": {"neighbor_bfd_up": ("1+0x30", "0+0x30"), "neighbor_up": ("1+0x30", "1+0x30")},
    "RpkiSourceEmpty": {"rpki_source_has_data": ("1+0x25 0+0x4", "0+0x30")},
    "RpkiCacheOld": {"rpki_cache_age_seconds": ("1800+60x30", "3600+60x30")},
    "RpkiFileOld": {"rpki_file_age_seconds": ("3600+60x30", "86000+60x30")},
    "RpkiSlurmRefused": {"rpki_slurm_refused": ("0+0x27 1+0x2", "1+0x30")},
    "KernelRefusesRoutes": {"kernel_refusals_total": ("0+0x27 1+0x2", "0+1x30")},
    "FlowspecNotInstalled": {"flowspec_failing": ("0+0x30", "1+0x30")},
    "BmpStationDown": {"bmp_station_up": ("1+0x30", "0+0x30")},
    "MrtNotWritten": {"mrt_failures_total": ("0+0x30", "0+0x20 1+0x9")},
    "BgpEventLoopSlow": {'event_loop_delay_seconds_bucket{le="0.5"}': ("0+600x30", "0+300x30"),
                         'event_loop_delay_seconds_bucket{le="1"}': ("0+600x30", "0+600x30"),
                         'event_loop_delay_seconds_bucket{le="+Inf"}': ("0+600x30", "0+600x30")},
}
MORE_SERIES = [
    ("FlowspecNotInstalled", {'flowspec_rules{state="installed"}': ("9+0x30", "9+0x30"),
                              'flowspec_rules{state="refused"}': ("0+0x30", "1+0x30")}),
    ("PeregrineDown", {'up{job="peregrine"}': ("1+0x29 0", "0+0x30")}),
    ("PeregrineDown", {'up{job="other"}': ("0+0x30", "1 0+0x29"), 'build_info{job="other"}': ("_x30", "1 stale")}),
    ("KernelRefusesRoutes", {"kernel_refused_routes": ("1+0x20 0+0x9", "1+0x30")}),
]


def test_every_alert_fires_when_it_should_and_only_then(tmp_path):
    cases = [*SERIES.items(), *MORE_SERIES]
    assert {alert for alert, _ in cases} == {rule["alert"] for rule in RULES}
    tests = [{"interval": "1m",
              "input_series": [{"series": name if name.startswith("up{") else f"peregrine_{name}",
                                "values": values[fires]} for name, values in series.items()],
              "promql_expr_test": [{"expr": f'count(ALERTS{{alertname="{alert}", alertstate="firing"}})',
                                    "eval_time": "30m", "exp_samples": [{"labels": "{}", "value": 1}] * fires}]}
             for alert, series in cases for fires in (0, 1)]
    (tmp_path / "tests.yaml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": tests}))
    result = subprocess.run(["promtool", "test", "rules", tmp_path / "tests.yaml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_manual_lists_every_alert():
    listed = (ROOT / "docs/reference/monitoring.md").read_text()
    assert [rule["alert"] for rule in RULES if f"`{rule['alert']}`" not in listed] == []
