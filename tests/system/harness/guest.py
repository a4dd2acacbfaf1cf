"""Runs the tests that are marked `guest` on a kernel with VRFs and MPLS, with one boot for each file.

The first process to reach such a test runs pytest in scripts/guest, on all that were chosen from its file. That pytest
writes each report to a folder that all of xdist's workers share, and they pass the reports on as their own.
"""
import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from .peregrine import ROOT
from .waiting import IN_GUEST

REPORTS = "PEREGRINE_GUEST_REPORTS"


class Inside:
    def __init__(self, config):
        self.config = config

    def pytest_runtest_logreport(self, report):
        with open(Path(os.environ[REPORTS], "reports"), "a") as reports:
            print(json.dumps(self.config.hook.pytest_report_to_serializable(config=self.config, report=report)),
                  file=reports)


class Outside:
    def __init__(self, config):
        if not hasattr(config, "workerinput"):
            os.environ[REPORTS] = folder = tempfile.mkdtemp(prefix="peregrine-guest-")
            config.add_cleanup(lambda: shutil.rmtree(folder))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item, nextitem):
        if not item.get_closest_marker("guest"):
            return None
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        for report in _reports(item):
            item.ihook.pytest_runtest_logreport(report=report)
        # The test before this one has kept the fixtures that the two would have shared.
        item.session._setupstate.teardown_exact(nextitem)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True


def _reports(item):
    if not shutil.which("qemu-system-x86_64"):
        why = "needs qemu, to run a kernel with VRFs and MPLS"
        if os.environ.get("PEREGRINE_NO_SKIP"):
            return [_report(item, "failed", why)]
        return [_report(item, "skipped", (str(item.path), item.location[1], why))]
    folder = _run_file(item)
    # A guest that dies may leave half a line.
    written = map(json.loads, (folder / "reports").read_text().split("\n")[:-1])
    reports = [item.config.hook.pytest_report_from_serializable(config=item.config, data=each)
               for each in written if each["nodeid"] == item.nodeid]
    for report in reports:
        if report.skipped and isinstance(report.longrepr, list):
            report.longrepr = tuple(report.longrepr)
    if not reports or reports[-1].when != "teardown":
        return [_report(item, "failed", "The guest did not finish this test:\n" + (folder / "log").read_text()[-8000:])]
    return reports


def _report(item, outcome, why):
    return pytest.TestReport(item.nodeid, item.location, {}, outcome, why, "call")


def _run_file(item):
    """Returns the folder that has the file's reports. Only the first caller runs it, and the others wait."""
    folder = Path(os.environ[REPORTS], item.path.stem)
    folder.mkdir(exist_ok=True)
    with open(folder / "log", "a") as log:
        fcntl.flock(log, fcntl.LOCK_EX)
        if not (folder / "reports").exists():
            (folder / "reports").touch()
            chosen = [each.nodeid for each in item.session.items
                      if each.path == item.path and each.get_closest_marker("guest")]
            settings = {name: value for name, value in os.environ.items() if name.startswith("PEREGRINE_")}
            settings |= {REPORTS: folder, "PEREGRINE_IN_GUEST": 1, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1}
            machine = {"GUEST_SHARE": str(folder)}
            if item.get_closest_marker("guest").kwargs.get("systemd"):
                machine["GUEST_SYSTEMD"] = "1"
            subprocess.run([ROOT / "scripts/guest", "env", *(f"{name}={value}" for name, value in settings.items()),
                            sys.executable, "-m", "pytest", "--rootdir=.", *chosen], cwd=item.config.rootpath,
                           env=os.environ | machine, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    return folder


def register(config):
    config.pluginmanager.register(Inside(config) if IN_GUEST else Outside(config))
