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
def package():
    found = list((ROOT / "build/package").glob("peregrine_*.deb"))
    assert len(found) == 1, "packaging/build-deb makes it"
    return found[0]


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


@pytest.mark.parametrize("line, expected", [("", "neighbors"), ("--socket s mrt", "load"), ("routes", "--advertised"),
                                            ("neighbor 192.0.2.2", "drain")])
def test_both_shells_complete(unpacked, line, expected):
    share = unpacked / "usr/share"
    scripts = {
        "bash": f"source {share}/bash-completion/completions/peregrine; COMP_WORDS=(peregrine {line} ''); "
                "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _peregrine; echo ${COMPREPLY[@]}",
        "zsh": f"fpath=({share}/zsh/vendor-completions); autoload _peregrine; compadd() {{ echo $@; }}; "
               f"words=(peregrine {line} ''); CURRENT=$#words; _peregrine"}
    for shell, script in scripts.items():
        assert expected in subprocess.check_output([shell, "-c", script], text=True).split()
