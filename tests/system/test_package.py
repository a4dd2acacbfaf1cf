"""The Debian package and `cmake --install`, each installed away from the checkout and run as its unit says."""
import configparser
import json
import re
import subprocess

import pytest
from harness.irr import IrrServer
from harness.lab import v4
from harness.names import P
from harness.peregrine import ROOT
from harness.waiting import wait_for, wait_until_equal


@pytest.fixture
def unpacked(package, tmp_path):
    subprocess.run(["dpkg-deb", "--extract", package, tmp_path], check=True)
    return tmp_path


def overlaid(lab, script):
    """A command that runs a script on a throwaway copy of the host's system folders, shared with later ones."""
    mounts = ""
    for name in ("etc", "usr", "var"):
        upper, work = lab.folder / f"{name}.upper", lab.folder / f"{name}.work"
        upper.mkdir(exist_ok=True)
        work.mkdir(exist_ok=True)
        mounts += f"mount -t overlay -o lowerdir=/{name},upperdir={upper},workdir={work} none /{name}\n"
    return ["/usr/bin/unshare", "--mount", "sh", "-ec", f"{mounts}mount -t tmpfs none /run\n{script}"]


@pytest.mark.parametrize("installer", ["package", "cmake"])
def test_installed_and_unprivileged_it_peers_and_installs_routes(lab, a, package, installer):
    host = lab.host(1)
    install, unit_path = {
        "package": (f"dpkg --install {package}", "/lib/systemd/system/peregrine.service"),
        "cmake": (f"cmake --install {ROOT}/build/release; systemd-sysusers; "
                  "install -D /usr/local/share/peregrine/peregrine.yaml /etc/peregrine/peregrine.yaml",
                  "/usr/local/lib/systemd/system/peregrine.service")}[installer]
    checks = f"peregrine check /etc/peregrine/peregrine.yaml; systemd-analyze verify {unit_path}"
    installed = host.run(*overlaid(lab, f"{install}; {checks}; cp {unit_path} {lab.folder}"))
    assert (installed.returncode, re.findall(r".*peregrine.service:.*", installed.stderr)) == (0, []), installed.stderr

    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(lab.folder / "peregrine.service")
    service, config = unit["Service"], lab.folder / "etc.upper/peregrine/peregrine.yaml"
    config.write_text(f"{config.read_text()}kernel: {{install: true}}\nneighbors: [{json.dumps(a.config())}]\n")
    capabilities = ",".join(["-all", *("+" + name[4:].lower() for name in service["AmbientCapabilities"].split())])
    daemon = host.spawn(*overlaid(lab, f"""
        install -d -o {service["User"]} /run/{service["RuntimeDirectory"]}
        exec setpriv --reuid {service["User"]} --regid {service["Group"]} --clear-groups --no-new-privs \\
            --inh-caps {capabilities} --ambient-caps {capabilities} --bounding-set {capabilities} \\
            {service["ExecStart"]}"""))
    wait_for(lambda: "started" in daemon.log.read_text())
    assert re.search(r"Uid:\s+[1-9]", open(f"/proc/{daemon.pid}/status").read())
    a.establish().announce(P)
    wait_until_equal(host.routes, {P: [v4(2)]})
    daemon.terminate()
    assert daemon.wait(30) == 0 and host.routes() == {}


def test_the_package_enables_a_timer_whose_service_fetches_irr_sets_unprivileged(lab, package):
    host, irr = lab.host(1), IrrServer(lab)
    irr.routes = {64497: [P]}
    units = "/lib/systemd/system/peregrine-irr"
    installed = host.run(*overlaid(lab, f"""dpkg --install {package}; systemd-analyze verify {units}.timer
        test -L /etc/systemd/system/timers.target.wants/peregrine-irr.timer; cp {units}.service {lab.folder}"""))
    assert (installed.returncode, re.findall(r".*peregrine-irr.\w+:.*", installed.stderr)) == (0, []), installed.stderr
    assert "peregrine-irr.service" not in (lab.folder / "var.upper/lib/dpkg/info/peregrine.postinst").read_text()

    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(lab.folder / "peregrine-irr.service")
    service, config = unit["Service"], lab.folder / "etc.upper/peregrine/peregrine.yaml"
    config.write_text(f"{config.read_text()}irr: {{server: {irr.address}}}\n"
                      "prefix-sets: {a: {irr: AS64497, file: /var/lib/peregrine/irr/a.txt}}\n")
    refreshed = host.run(*overlaid(lab, f"""
        cd /var/lib; install -d -o {service["User"]} {service["StateDirectory"]}
        exec setpriv --reuid {service["User"]} --regid {service["Group"]} --clear-groups --no-new-privs \\
            {service["ExecStart"]}"""))
    assert refreshed.returncode == 0, refreshed.stderr
    assert P in (lab.folder / "var.upper/lib/peregrine/irr/a.txt").read_text()


def test_the_configuration_is_readable_only_by_root_and_the_daemon(lab, package):
    file = "/etc/peregrine/peregrine.yaml"
    install = f"dpkg --install {package} >&2; stat -c '%U:%G %a' {file}"
    result = lab.host(1).run(*overlaid(lab, f"""{install}
        chown root:root {file}; chmod 644 {file}; {install}
        chown peregrine:root {file}; chmod 400 {file}; {install}"""))
    assert result.stdout.splitlines() == ["root:peregrine 640", "root:peregrine 640", "peregrine:root 400"]


# Stands in for a systemd that runs the daemon. It notes what it is asked, and fails a restart if told to.
SYSTEMCTL = """#!/bin/sh
echo "$*" >>/run/asked
case "$*" in
  *is-enabled*) echo enabled ;;
  *MainPID*) cat /run/main ;;
  *restart*) test ! -e /run/fail ;;
esac
"""

# Answers as the releases do that have no `upgrade`.
EARLIER_RELEASE = """
import json, socket
with socket.create_server("/run/peregrine/control.sock", family=socket.AF_UNIX) as server:
    print("started", flush=True)
    while client := server.accept()[0].makefile("rw"):
        command = json.loads(client.readline())["command"]
        print(json.dumps({"error": f"unknown command '{command}'; the choices are: status"}), file=client, flush=True)
"""
FORBID = "printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d; chmod +x /usr/sbin/policy-rc.d"


def install_over(lab, package, daemon, change, more=""):
    """Returns what the package has complained of, what it has done to the service, and the daemon's log."""
    result = lab.host(1).run(*overlaid(lab, f"""
        dpkg --install {package} >/dev/null 2>&1; file=/etc/peregrine/peregrine.yaml; echo '{more}' >>$file
        install {lab.write("systemctl", SYSTEMCTL)} "$(command -v systemctl)"
        rm -f /usr/sbin/policy-rc.d; mkdir -p /run/systemd/system /run/peregrine
        {daemon} >{lab.folder}/daemon.log 2>&1 &
        main=$!; echo $main >/run/main; trap 'kill $main' EXIT
        until grep -qs started {lab.folder}/daemon.log; do kill -0 $main; sleep 0.1; done
        dpkg --unpack {package} >/dev/null; {change}
        dpkg --configure peregrine >/dev/null; kill -0 $main; cat /run/asked"""))
    assert result.returncode == 0, result.stderr
    actions = re.findall(r"(stop|restart) .*peregrine\.service", result.stdout)
    return result.stderr, actions, (lab.folder / "daemon.log").read_text()


@pytest.mark.parametrize("more, change, message", [
    ("", "true", ""),
    ('control: {socket: "/run/else where.sock", read-only-socket: /run/a.sock}', "true", ""),
    ("", "echo 'control: {socket: /run/next.sock}' >>$file", ""),
    ("", "echo 'orginate: []' >>$file", "(?s)unknown key 'orginate'.*NOT UPGRADED"),
    ("", "chmod 600 $file", "(?s)cannot read.*NOT UPGRADED"),
    ("", "install /bin/false /usr/sbin/peregrined", "(?s)exited with status 1.*NOT UPGRADED.*control.sock' upgrade"),
    ("", "rm /run/peregrine/control.sock", "(?s)cannot connect.*NOT UPGRADED"),
    ("", FORBID, "NOT UPGRADED, because policy-rc.d")])
def test_the_package_upgrades_in_place_or_says_why_not_and_never_restarts(lab, package, more, change, message):
    said, actions, log = install_over(lab, package, "/usr/sbin/peregrined --config $file", change, more)
    assert re.search(message or r"\A\Z", said), said
    assert (actions, log.count("upgraded from")) == ([], 0 if message else 1)


@pytest.mark.parametrize("change, restarts, message", [
    ("true", True, ""), ("echo 'orginate: []' >>$file", False, "(?s)unknown key 'orginate'.*NOT UPGRADED"),
    (FORBID, False, "NOT UPGRADED, because policy-rc.d"), ("touch /run/fail", True, "THE RESTART FAILED")])
def test_a_release_that_cannot_upgrade_is_restarted_if_the_file_is_valid(lab, package, change, restarts, message):
    said, actions, _ = install_over(lab, package, f"/usr/bin/python3 {lab.write('old.py', EARLIER_RELEASE)}", change)
    assert re.search(message or r"\A\Z", said), said
    assert actions == ["restart"] * restarts


@pytest.mark.parametrize("capabilities, installs", [("+net_bind_service,+net_admin,+net_raw", True),
                                                    ("+net_bind_service", False)])
def test_the_containers_user_peers_with_the_capabilities_that_it_is_given(lab, a, package, capabilities, installs):
    """The steps of the Containerfile after its packages, and its program as a container engine would start it."""
    recipe = (ROOT / "packaging/Containerfile").read_text().replace("\\\n", "")
    steps = dict(re.findall(r"^([A-Z]+) (.*)", recipe, re.M))
    more = f"kernel: {json.dumps({'install': installs})}\nneighbors: [{json.dumps(a.config())}]\n"
    host = lab.host(1)
    daemon = host.spawn(*overlaid(lab, f"""
        dpkg --install {package}; {steps["RUN"]}; cat {lab.write("more", more)} >>/etc/peregrine/peregrine.yaml
        exec setpriv --reuid {steps["USER"]} --regid {steps["USER"]} --clear-groups --inh-caps -all \\
            --bounding-set -all,{capabilities} env {json.loads(steps["ENTRYPOINT"])[0]}"""))
    wait_for(lambda: "started" in daemon.log.read_text() or daemon.poll() is not None, timeout=120)
    assert re.search(r"Uid:\s+[1-9]", open(f"/proc/{daemon.pid}/status").read())
    a.establish().announce(P)
    wait_until_equal(host.routes, {P: [v4(2)]} if installs else {})


@pytest.mark.parametrize("release, boost", [("12.11", "libboost1.81-dev"), ("13.1", "libboost-dev")])
def test_the_demo_asks_for_the_boost_of_each_debian_release(lab, release, boost):
    result = lab.host(1).run(*overlaid(lab, f"""
        echo {release} >/etc/debian_version; ln -sf /bin/false /usr/bin/dpkg-query; ln -sf /bin/true /usr/bin/apt-get
        {ROOT}/scripts/install-packages build"""))
    asked = [name for name in result.stdout.split() if "boost" in name]
    assert asked == [boost.replace("boost", "boost" + part) for part in ("", "-iostreams", "-json")], result.stderr


def test_lintian_finds_nothing(package):
    result = subprocess.run(["lintian", "--fail-on", "error,warning", package], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("unit", ["peregrine.service", "peregrine-irr.service"])
def test_systemd_rates_the_unit_ok(unpacked, unit):
    report = subprocess.check_output(["systemd-analyze", "security", "--offline=true",
                                      next(unpacked.rglob(unit))], text=True)
    assert re.search(r"Overall exposure level .* (OK|SAFE)", report), report


def test_the_package_has_the_programs_version(package, unpacked):
    version = subprocess.check_output([unpacked / "usr/sbin/peregrined", "--version"], text=True).split()[1]
    assert package.name.startswith(f"peregrine_{version}_")


@pytest.mark.parametrize("page, phrase", [("man1/peregrine.1", "mrt load FILE"),
                                          ("man5/peregrine.yaml.5", "max-prefix"),
                                          ("man8/peregrined.8", "SIGUSR2")])
def test_the_manual_pages_render(unpacked, page, phrase):
    shown = subprocess.run(["man", "--warnings", "-l", unpacked / f"usr/share/man/{page}.gz"],
                           capture_output=True, text=True)
    assert phrase in shown.stdout and shown.stderr == ""


@pytest.mark.parametrize("installed, source", [
    ("bash-completion/completions/peregrine", "completion.bash"),
    ("zsh/vendor-completions/_peregrine", "completion.zsh"),
    ("peregrine/alerts.yaml", "alerts.yaml"), ("peregrine/grafana-dashboard.json", "grafana-dashboard.json")])
def test_the_completions_alerts_and_dashboard_are_installed(unpacked, installed, source):
    assert (unpacked / "usr/share" / installed).read_text() == (ROOT / "packaging" / source).read_text()
