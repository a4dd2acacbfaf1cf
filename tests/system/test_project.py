"""The demo, the schema and the manual."""
import json
import re
import subprocess

import jsonschema
import pytest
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


@pytest.mark.parametrize("section", [
    "{nonsense: 1}", "{router: {nonsense: 1}}", "{neighbors: [{nonsense: 1}]}", "{originate: [{nonsense: 1}]}",
    "{kernel: {nonsense: 1}}", "{log: {nonsense: 1}}", "{neighbors: [{bfd: {nonsense: 1}}]}",
    "{neighbors: [{add-path: {nonsense: 1}}]}", "{neighbors: [{damping: {nonsense: 1}}]}",
    "{http: {nonsense: 1}}", "{bmp: [{nonsense: 1}]}", "{mrt: {dump: {nonsense: 1}}}", "{history: {nonsense: 1}}",
    "{rpki: {nonsense: 1}}",
    "{aggregates: [{nonsense: 1}]}", "{rpki: {caches: [{nonsense: 1}]}}", "{policy-tests: [{nonsense: 1}]}",
    "{bgmp: {nonsense: 1}}", "{bgmp: {peers: [{nonsense: 1}]}}", "{bgmp: {joins: [{nonsense: 1}]}}",
    "{policies: {p: [{match: {nonsense: 1}}]}}", "{policies: {p: [{set: {nonsense: 1}}]}}"])
def test_every_configuration_key_is_in_the_manual(programs, tmp_path, section):
    (tmp_path / "p.yaml").write_text(section)
    errors = subprocess.run([programs / "peregrine", "check", tmp_path / "p.yaml"], capture_output=True, text=True)
    keys = re.search(r"unknown key 'nonsense'.* of: (.*)", errors.stderr)[1].split(", ")
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    assert [key for key in keys if not re.search(rf"[`.]{key}`", manual)] == []


def test_every_fault_of_other_daemons_names_tests_that_exist():
    known = {f"{file.stem.removeprefix('test_')}::{name}" for file in (ROOT / "tests/system").glob("test_*.py")
             for name in re.findall(r"^def test_(\w+)", file.read_text(), re.M)}
    known |= {".".join(name) for file in (ROOT / "tests").glob("*/*_test.cpp")
              for name in re.findall(r"^TEST\w*\((\w+), (\w+)\)", file.read_text(), re.M)}
    rows = re.findall(r"^\| (?!Fault ).* \| (.*) \|$", (ROOT / "docs/field-faults.md").read_text(), re.M)
    named = {name.strip("`") for row in rows for name in row.split(", ")}
    assert named and named - known == set()
