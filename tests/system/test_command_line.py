"""The habits of a router's command line: abbreviations, `show`, hints, completion, the pager, color and times."""
import datetime
import json
import re
import signal
import subprocess

import pytest
from harness.lab import v4, v6
from harness.names import P
from harness.peer import many_prefixes
from harness.peregrine import ROOT
from harness.terminal import Terminal
from harness.waiting import wait_for, wait_until_equal

COLOR = re.compile(r"\x1b\[\d*m")
MARKING_PAGER = "sed 's/^/paged: /'"


@pytest.fixture
def daemon(start, a, b):
    """East is up, and has sent P. The others are down."""
    started = start(a.config(name="east", group="transits"), b.config(name="west", group="transits"),
                    {"address": v6(4), "asn": 64499, "passive": True}, groups={"transits": {}})
    a.establish().announce(P)
    wait_for(started.routes)
    return started


@pytest.fixture
def client(programs, tmp_path):
    """Without a daemon."""
    return lambda *words: subprocess.run([programs / "peregrine", "--socket", tmp_path / "none", *words],
                                         capture_output=True, text=True, timeout=60)


def on_terminal(daemon, *words, **environment):
    return Terminal(daemon.host.lab, daemon.programs / "peregrine", "--socket", daemon.socket_path, *words,
                    **environment)


def steady(text):
    return re.sub(r" +(\d+m)?\d+s\b", "", text).split()


# Abbreviations and `show`

@pytest.mark.parametrize("typed, meant", [
    ("nei", "neighbors"), ("nei east", "neighbors east"), ("sh nei", "neighbors"), ("show neighbors", "neighbors"),
    ("show neighbor east", "neighbors east"), ("sh route --all", "routes --all"), ("sh --json mr l", "--json mrt list"),
    (f"exp {P} --to west", f"explain {P} --to west"), ("nei east ref", "neighbor east refresh"),
    ("nei --message hi west dis", "neighbor west disable"),
    ("nei --state do --sort na", "neighbors --state down --sort name")])
def test_an_abbreviation_does_what_the_full_words_do(daemon, typed, meant):
    short, full = daemon.run(*typed.split()), daemon.run(*meant.split())
    assert (short.returncode, short.stderr) == (0, "") and steady(short.stdout) == steady(full.stdout) != []


def test_every_beginning_of_every_command_is_expanded_or_lists_its_candidates(client):
    def check(command, before):
        names = [each["name"] for each in command["commands"]] + ["show"] * (not before)
        for word in {name[:length] for name in names for length in range(1, len(name) + 1)}:
            fitting = [word] if word in names else sorted(name for name in names if name.startswith(word))
            result = client(*before, word, "--help")
            if len(fitting) == 1 or fitting == ["neighbor", "neighbors"]:
                assert result.stdout == client(*before, fitting[-1], "--help").stdout != "", word
            else:
                assert (result.returncode, result.stderr.split(": ")[-1]) == (2, ", ".join(fitting) + "\n"), word
        for each in command["commands"]:
            check(each, (*before, each["name"]))
    check(json.loads(client("outline").stdout), ())


def test_only_commands_and_choices_are_expanded(start, a):
    daemon = start(a.config(name="dis"))
    assert daemon.run("nei", "dis", "dis", "--message", "sh").returncode == 0
    assert daemon.neighbor("dis")["enabled"] is False
    ambiguous = daemon.run("neighbor", "dis", "re")
    assert ambiguous.returncode == 2 and "could be: refresh, reset" in ambiguous.stderr


@pytest.mark.parametrize("words", ["reload", "rel", f"announce {P} --med 1", f"withdraw {P}", "neighbor east disable",
                                   "nei east reset", "mrt unload", "confirm", "irr refresh", "show routes", ""])
def test_show_never_changes_anything(client, words):
    assert client("show", *words.split()).returncode == 2


# The list of neighbors

def test_neighbors_are_filtered_by_state_and_sorted(start, a, b, c):
    silent = [{"address": f"10.9.{n >> 8}.{n & 255}", "asn": 70000 - n, "passive": True, "import": "reject",
               "export": "reject"} for n in range(1, 451)]
    daemon = start(a.config(name="west", export="reject"), b.config(name="North", import_="reject"),
                   c.config(name="east"), *silent)

    def listed(*words):
        return [each["name"] for each in daemon.ask("neighbors", *words)["neighbors"]]
    a.establish().announce(many_prefixes(2))
    b.establish().announce(many_prefixes(3))
    wait_until_equal(lambda: [daemon.neighbor("North")[field] for field in ("received", "advertised")], [3, 2])
    daemon.ask("neighbor", "east", "disable")
    daemon.ask("neighbor", "west", "drain")
    addresses = [each["address"] for each in silent]

    assert listed("--state", "established") == listed("--state", "up") == ["west", "North"]
    assert listed("--state", "down") == addresses + ["east"]
    assert (listed("--state", "disabled"), listed("--state", "draining")) == (["east"], ["west"])
    assert listed("AS64497", "--state", "down") == listed("--state", "openconfirm") == []
    assert daemon.run("neighbors", "west", "--state", "down").stdout == "no neighbors\n"
    assert listed("--sort", "address") == listed() == addresses + ["west", "North", "east"]
    assert listed("--sort", "name") == ["east", "North", "west"] + addresses
    assert listed("--sort", "asn") == ["west", "North", "east"] + addresses[::-1]
    assert listed("--sort", "state")[-2:] == ["west", "North"]
    assert [listed("--state", "up", "--sort", key)[0] for key in ("time", "received", "advertised")] == ["North"] * 3
    assert listed("--sort", "accepted")[0] == "west"
    assert daemon.run("neighbors", "--sort", "size").returncode == 2


# Hints

@pytest.mark.parametrize("words, hint", [
    ("neighbours", "did you mean 'neighbors'?"), ("stauts", "did you mean 'status'?"),
    ("bgp", "'neighbors' or 'routes'"), ("show ip route", "'neighbors' or 'routes'"),
    ("clear 192.0.2.2", "'neighbor SELECTOR reset'"), ("show running-config", "did you mean 'config'?"),
    ("routes --adv x", "did you mean '--advertised'?"), ("routes --famly=x", "did you mean '--family'?"),
    ("routes --or", "'--or-longer' or '--or-shorter' or '--origin-as'"), ("unload", "did you mean 'mrt unload'?"),
    ("stop", "the choices are: status"), ("log", "the choices are"), ("routes --best", "the choices are: --adv")])
def test_a_command_gets_a_hint_that_helps_or_none(client, words, hint):
    result = client(*words.split())
    assert result.returncode == 2 and hint in result.stderr


@pytest.mark.parametrize("text, hint", [
    ("groups: {g: {export: none}}", "did you mean 'reject'"), ("groups: {g: {import: Deny}}", "did you mean 'reject'"),
    ("groups: {g: {import: all}}", "did you mean 'accept'"), ("groups: {g: {export: rejcet}}", "did you mean 'reject'"),
    ("groups: {g: {export: transit}}", "the choices are: accept"), ("groups: {g: {min-prefix: 1}}", "the choices are"),
    ("groups: {g: {disabled: true}}", "the choices are"), ("groups: {g: {hold_time: 9}}", "did you mean 'hold-time'"),
    ("policies: {p: [{match: {one-of: []}}]}", "the choices are"),
    ("{policies: {import-a: []}, groups: {g: {export: export-a}}}", "the choices are"),
    ("{as-sets: {irr-64500: []}, policies: {p: [{match: {origin-as: irr-64501}}]}}", "the choices are")])
def test_a_file_gets_a_hint_that_helps_or_none(client, tmp_path, text, hint):
    (tmp_path / "more.yaml").write_text(text)
    (tmp_path / "p.yaml").write_text("router: {asn: 64496, id: 192.0.2.1}\ninclude: more.yaml")
    result = client("check", tmp_path / "p.yaml")
    assert result.returncode == 1 and hint in result.stderr


# Completion

@pytest.fixture(params=["bash", "zsh"])
def complete(request, daemon):
    """Types a line and Tab into a real shell, and returns the words that are then on the line."""
    folder = daemon.host.lab.folder
    (folder / "_peregrine").symlink_to(ROOT / "packaging/completion.zsh")
    command, setup = {"bash": (["bash", "--norc"], f"source {ROOT}/packaging/completion.bash"),
                      "zsh": (["zsh", "-f"], f"bindkey -e; fpath+=({folder}); autoload compinit; compinit -u")
                      }[request.param]
    shell = Terminal(daemon.host.lab, *command, PATH=f"{daemon.programs}:/usr/bin:/bin")
    shell.type(f"""{setup}; report() {{ shift; printf 'words=%s;\\n' "$*" | tr = :; }}; echo ready$?\n""")
    shell.wait_for("ready0")

    def complete_line(line):
        shell.type(f"peregrine -s ~/{daemon.socket_path.relative_to(folder)} {line}\t\x01report \n")
        shell.wait_for("words:")
        return shell.wait_for(";").split(" ", 2)[2].strip()
    return complete_line


def test_a_shell_completes_commands_options_files_and_the_daemons_neighbors(daemon, complete):
    (daemon.host.lab.folder / "new-rules.yaml").touch()
    for line, last in {
            "ro --adv": None, "rou": "routes", "sh rou": "routes", "mrt lo": "load", "rou --adv": "--advertised",
            "neighbors ea": "east", "nei we": "west", "nei east dra": "drain", "neighbor gr": "group:transits",
            "neighbor group:t": "group:transits", "neighbor group:transits dis": "disable", "neighbor al": "all",
            "neighbor AS64499": "AS64499", "neighbor 2001:db8:": v6(4), f"neighbor {v6(4)} ena": "enable",
            "routes --received we": "west", "routes --received=we": "--received:west", f"explain {P} --to e": "east",
            "history we": "west", "tra ea": "east",
            "neighbors --state est": "established", "plan new-r": "new-rules.yaml",
            "neighbor new-r": None, "show rel": None}.items():
        assert complete(line) == (" ".join([*line.split()[:-1], last]) if last else line), line


def test_completion_follows_a_reload_and_outlasts_a_daemon_that_hangs_or_is_gone(daemon, a):
    def offered(*words):
        result = subprocess.run([daemon.programs / "peregrine", "complete", f"--socket={daemon.socket_path}", *words],
                                capture_output=True, text=True, timeout=60)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout.split()
    daemon.reload(a.config(name="north"))
    assert offered("neighbor", "") == [v4(2), "AS64497", "all", "north"]
    daemon.signal_routing_process(signal.SIGSTOP)
    try:
        assert offered("neighbor", "") == []
    finally:
        daemon.signal_routing_process(signal.SIGCONT)
    daemon.stop()
    assert offered("neighbor", "") == [] and offered("neighbor", "north", "ena") == ["enable"]


# The pager and color

@pytest.mark.parametrize("words", ["neighbors", "routes", "status", "announcements", "callers", "config",
                                   f"explain {P}", f"history {P}"])
def test_a_terminal_gets_the_same_text_through_the_pager(daemon, words):
    piped = daemon.run(*words.split(), env={"PAGER": MARKING_PAGER, "TERM": "xterm"}).stdout
    assert "paged" not in piped and "\x1b" not in piped
    paged = COLOR.sub("", on_terminal(daemon, *words.split(), PAGER=MARKING_PAGER).finish())
    assert [line.split()[:2] for line in paged.splitlines()] == [["paged:", line.split()[0]]
                                                                 for line in piped.splitlines()]


@pytest.mark.parametrize("words, environment", [
    ("--no-pager routes", {}), ("routes --json", {}), ("routes", {"PAGER": ""}), ("routes", {"TERM": "dumb"}),
    ("routes", {"PAGER": "no-such-pager"}), (f"announce {P}", {})], ids=str)
def test_the_text_is_shown_without_a_pager(daemon, words, environment):
    shown = on_terminal(daemon, *words.split(), **{"PAGER": MARKING_PAGER} | environment).finish()
    assert P in shown and "paged" not in shown


@pytest.mark.parametrize("words, sign", [("watch", "accepted"), ("top", "east"), ("trace east", "UPDATE"),
                                         ("announce 198.51.100.0/24 --hold", "198.51.100.0/24")])
def test_what_goes_on_until_interrupted_is_not_paged(daemon, a, words, sign):
    terminal = on_terminal(daemon, *words.split(), PAGER="touch paged; cat")
    prefixes = iter(many_prefixes(300))
    while not terminal.has_shown(sign):
        a.announce(next(prefixes))
    assert not (daemon.host.lab.folder / "paged").exists()


def test_less_returns_at_once_from_a_short_answer_and_holds_a_long_one_until_it_is_quit(daemon, a):
    assert "east" in on_terminal(daemon, "neighbors").finish()
    a.announce(many_prefixes(500))
    wait_until_equal(lambda: daemon.ask("status")["paths"], 501)
    terminal = on_terminal(daemon, "routes")
    terminal.wait_for("Prefix")
    terminal.type("G")
    terminal.wait_for("(END)")
    assert terminal.process.poll() is None
    terminal.type("q")
    terminal.finish()


def test_a_pager_that_is_quit_early_is_no_failure_and_an_interrupt_waits_for_it(daemon, a):
    prefixes = many_prefixes(5000)
    for first in range(0, len(prefixes), 500):
        a.announce(prefixes[first:first + 500])
    wait_until_equal(lambda: daemon.ask("status")["paths"], 5001)
    assert len(on_terminal(daemon, "routes", PAGER="head -n 3").finish().splitlines()) == 3

    terminal = on_terminal(daemon, "routes", PAGER="trap '' INT; echo open; read key </dev/tty; echo closed")
    terminal.wait_for("open")
    terminal.type("\x03")
    terminal.wait_for("^C")
    terminal.type("\n")
    assert "closed" in terminal.finish(128 + signal.SIGINT)


def test_a_refusal_keeps_its_status_on_a_terminal(daemon):
    assert "not a neighbor" in on_terminal(daemon, "routes", "--received", v4(9), PAGER=MARKING_PAGER).finish(1)


def test_color_is_for_a_terminal_and_moves_no_column(daemon):
    shown = on_terminal(daemon, "neighbors", PAGER="").finish()
    assert "\x1b[1mNeighbor\x1b[m" in shown and "\x1b[32mestablished\x1b[m" in shown and "\x1b[31mactive\x1b[m" in shown
    heading, *rows = COLOR.sub("", shown).splitlines()
    assert {row[heading.index("State"):].split()[0] for row in rows} <= {"established", "active", "idle", "connect"}
    assert "\x1b[32mestablished" in on_terminal(daemon, "neighbors", "east", PAGER="", NO_COLOR="").finish()
    for words, environment in (("neighbors", {"NO_COLOR": "1"}), ("neighbors", {"TERM": "dumb"}), ("--json nei", {})):
        assert "\x1b" not in on_terminal(daemon, *words.split(), PAGER="", **environment).finish()


# Times

def test_text_has_local_times_and_json_has_utc(daemon):
    tokyo = {"TZ": "JST-9"}
    stamp = json.loads(daemon.run("--json", "history", P, env=tokyo).stdout)["events"][0]["time"]
    assert re.fullmatch(r"[\d-]{10}T[\d:]{8}\.\d{3}Z", stamp)
    local = datetime.datetime.fromisoformat(stamp[:-1]) + datetime.timedelta(hours=9)
    assert daemon.run("history", P, env=tokyo).stdout.startswith(f"{local.isoformat(' ', 'milliseconds')} JST  {P}")


def test_long_waits_are_in_hours_and_minutes(start, a):
    daemon = start(a.config(max_prefix={"limit": 1, "restart-time": "150m"}, bfd=True))
    a.establish()
    assert re.search(r"detection time: \d+ms", daemon.run("neighbors", a.address).stdout)
    a.announce(many_prefixes(2))
    wait_for(lambda: re.search(r"starts again in 2h(29|30)m", daemon.run("neighbors").stdout))
    assert re.search(r"rolled back in (9m5\ds|10m00s)", daemon.run("reload", "--confirm-within", "10m").stdout)
