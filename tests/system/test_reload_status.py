"""A reload that was refused shows in `status` and in the metrics."""
import re
import signal

import pytest
from harness.waiting import wait_until_equal


def outcome(daemon):
    gauge = re.search(r"^peregrine_config_last_reload_successful (\d)$", daemon.get("/metrics")[1], re.M)[1]
    return daemon.ask("status")["last_reload_successful"], gauge


@pytest.mark.parametrize("by_signal", [True, False])
@pytest.mark.parametrize("text, error", [("router: [", "invalid YAML"), ("{a: 1, b: 2}", "and 2 more"),
                                         (None, "cannot read the file")])
def test_a_bad_file_shows_until_a_reload_succeeds(start, by_signal, text, error):
    daemon = start(http={})
    assert outcome(daemon) == (True, "1") and daemon.ask("status")["last_reload_error"] is None
    daemon.config_path.unlink()
    if text:
        daemon.config_path.write_text(text)
    if by_signal:
        daemon.process.send_signal(signal.SIGHUP)
    else:
        daemon.refusal("reload")
    wait_until_equal(lambda: outcome(daemon), (False, "0"))
    assert re.search(rf"Last reload error .*{error}", daemon.run("status").stdout)

    daemon.write_config([], http={})
    daemon.ask("plan", daemon.config_path)
    assert outcome(daemon) == (False, "0")
    daemon.ask("reload")
    assert outcome(daemon) == (True, "1") and daemon.ask("status")["last_reload_error"] is None


def test_a_valid_file_that_cannot_be_applied_is_a_failure_too(lab, start):
    daemon = start(http={})
    lab.host(1).listen("127.0.0.1", 1179)
    daemon.write_config([], http={}, router={"listen": "127.0.0.1:1179"})
    daemon.refusal("reload")
    assert outcome(daemon) == (False, "0") and "1179" in daemon.ask("status")["last_reload_error"]


def test_a_rollback_does_not_hide_a_failure(start):
    daemon = start(http={})
    daemon.ask("reload", "--confirm-within", "1h")
    daemon.refusal("reload")
    daemon.ask("rollback")
    assert outcome(daemon) == (False, "0")
