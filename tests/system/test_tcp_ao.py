"""What holds of TCP-AO whether or not the kernel has it. The signed sessions are in on_tcp_ao_kernel.py."""
import os
import subprocess

import pytest
from harness.names import P
from harness.tcp import is_unanswered
from harness.tcp_ao import Key, kernel_has_tcp_ao

KEYS = [Key(1).config()]
NO_TCP_AO = "has 'tcp-ao', but this kernel has no TCP-AO, which takes Linux 6.7 or later with CONFIG_TCP_AO"


@pytest.mark.parametrize("kind", ["passive", "range", "without a listener"])
def test_a_start_with_keys_fails_clearly_or_else_signs(start, a, kind):
    daemon = start()
    daemon.stop()
    keys = {"passive": {}, "range": {"address": None, "range": "192.0.2.0/24"}}.get(kind, {"passive": False})
    router = {"listen": []} if kind == "without a listener" else {}
    daemon.write_config([a.config(tcp_ao=KEYS, **keys)], router=router)
    a.listen().listener.settimeout(1)
    if kernel_has_tcp_ao():
        daemon.start()
        assert router or is_unanswered(a, lambda connection: None)
    else:
        result = daemon.host.run(daemon.programs / "peregrined", "--config", daemon.config_path)
        assert result.returncode == 1 and NO_TCP_AO in result.stderr and "s3cret" not in result.stderr
    with pytest.raises(TimeoutError):
        a.accept()


def test_a_reload_with_keys_is_refused_whole_or_else_ends_the_unsigned_session(start, a, b, c):
    daemon = start(a, b)
    a.establish()
    b.establish()
    daemon.write_config([a.config(tcp_ao=KEYS), b, c])
    if kernel_has_tcp_ao():
        daemon.ask("reload")
        assert a.wait_for_notification() == (6, 6, b"") and is_unanswered(a, lambda connection: None)
    else:
        assert f"neighbor {a.address} {NO_TCP_AO}" in daemon.refusal("reload")
        a.announce(P)
        b.route(P)
        assert not daemon.neighbor(a.address)["tcp_ao"] and c.dial().is_turned_away()
    assert "s3cret" not in daemon.log()


def test_the_printed_configuration_hides_secrets_and_cannot_be_loaded_so(lab, start, a):
    groups = {"g": {"tcp-ao": [*KEYS, {"id": 2, "secret-file": lab.write("key", "s3cret too")}]}}
    daemon = start(a, groups=groups)
    shown = daemon.run("config").stdout
    assert "(hidden)" in shown and str(lab.folder / "key") in shown and "s3cret" not in shown
    daemon.write_config([a.config(tcp_ao=[Key(1, "(hidden)").config()])])
    assert "put the real one back" in daemon.refusal("reload")


def test_a_credential_is_read_from_the_folder_that_systemd_names(programs, tmp_path):
    (tmp_path / "peregrine.yaml").write_text("""
        router: {asn: 64496, id: 192.0.2.1}
        neighbors: [{address: 192.0.2.2, asn: internal, tcp-ao: {id: 1, secret-credential: east}}]""")
    (folder := tmp_path / "credentials").mkdir()

    def check():
        return subprocess.run([programs / "peregrine", "check", tmp_path / "peregrine.yaml"], capture_output=True,
                              text=True, env=os.environ | {"CREDENTIALS_DIRECTORY": str(folder)}, timeout=60)
    missing = check()
    assert missing.returncode == 1 and f"{folder}/east" in missing.stderr and "LoadCredential=" in missing.stderr
    (folder / "east").write_text("s3cret\n")
    assert check().returncode == 0
