"""The demo and the schema."""
import json
import subprocess

import jsonschema
import yaml
from harness import mrt
from harness.peer import many_prefixes
from harness.peregrine import ROOT


def test_the_demo_converges_and_pushes_a_table_through(tmp_path):
    attributes = mrt.attributes(65540)
    table = mrt.table_dump([("198.18.0.2", 65540)], [(prefix, 0, attributes) for prefix in many_prefixes(5000)])
    (tmp_path / "table").write_bytes(table)
    shown = subprocess.check_output(["/usr/bin/python3", ROOT / "scripts/demo.py", tmp_path / "table"], text=True,
                                    timeout=120)
    assert '"fiber work"' in shown and "4200000002 4200000001" in shown
    assert "5,003 prefixes crossed three routers" in shown


def test_the_schema_takes_every_example_and_refuses_mistakes(programs):
    schema = json.loads(subprocess.check_output([programs / "peregrine", "schema"]))
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for example in [*(ROOT / "config").rglob("*.yaml"), ROOT / "packaging/peregrine.yaml"]:
        validator.validate(yaml.safe_load(example.read_text()))
    for mistake in ("router: {asn: 1}", "neighbors: [{hold-tme: 3}]", "groups: {g: {role: boss}}",
                    "policies: {p: [{match: {not: {nonsense: 1}}}]}", "kernel: {metric: 0}"):
        assert not validator.is_valid(yaml.safe_load(mistake)), mistake
