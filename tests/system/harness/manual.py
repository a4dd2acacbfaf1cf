"""Reads the manual, and completes its examples into whole configurations.

The word after `yaml` on a block's opening fence says how the block is completed. Readers do not see it.

    (none)      top-level keys. `router` is added if it is missing
    neighbor    keys of one neighbor, which is external and rejects everything unless the block says otherwise
    terms       the terms of a policy
    part        appended to the page's earlier parts. Together, they are the router of the page's commands
    change      merged into config/edge.yaml, which is the router of every page that has no parts
    invalid     must be refused, with the errors in the next block
    prometheus  Prometheus's configuration, not ours
"""
import json
import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

import yaml

from . import rpki
from .peregrine import ROOT

EDGE = ROOT / "config/edge.yaml"
ROUTER = "router: {asn: 64496, id: 192.0.2.1}\n"
FENCE = re.compile(r"^```(\w*) ?(\w*)\n(.*?)^```$", re.M | re.S)

# Stand-ins for the files that examples name.
FILES = {
    "as64500-v4.json": '{"NN": [{"prefix": "198.51.100.0/24", "exact": true}]}',
    "as64500-v6.json": '{"NN": [{"prefix": "2001:db8:200::/48", "exact": true}]}',
    "as64500-cone.json": '{"NN": [64500, 64501]}',
    "targets.txt": "203.0.113.7/32\n203.0.113.8/32\n",
    "sets.yaml": "as-sets: {a: [64500]}",
    "customers/a.yaml": "policies: {from-a: [{match: {origin-as: a}, action: accept}]}",
    "core.key": "secret\n", "east.key": "secret\n", "east-2.key": "5ec2e7\n",
    "slurm.json": rpki.slurm(),
    "rpki-client/json": rpki.export([("11.0.0.0/8", 8, 64511)]),
    "routinator/vrps.json": rpki.export([("11.0.0.0/8", 8, 64511)]),
    "irr/as64500-prefixes.txt": "198.51.100.0/24\n", "irr/as64500-origins.txt": "64501\n",
    "members.json": json.dumps({"version": "1.0", "ixp_list": [{"ixp_id": 1}], "member_list": [
        {"asnum": asn, "connection_list": [{"ixp_id": 1, "vlan_list": [{"vlan_id": 10, "ipv4": ipv4}]}]}
        for asn, ipv4 in ((64496, {"address": "192.0.2.1", "services": [{"type": "ixrouteserver"}]}),
                          (64500, {"address": "192.0.2.10", "as_macro": "AS-EXAMPLE", "max_prefix": 100}))]}),
}


def load(text):
    """Every scalar stays text, as it does for Peregrine."""
    return yaml.load(text, yaml.BaseLoader)


def as_list(value):
    return value if isinstance(value, list) else [value]


def relocate(text, folder):
    """Makes the host's paths point into a test's folder."""
    return re.sub(r"/etc/peregrine/|/var/lib/peregrine/|/var/lib/", f"{folder}/", text)


def without_times_and_places(output):
    return [re.sub(r"\b\d+s\b|\(\S+:\d+\)", "", line).split() for line in output.splitlines() if line]


def write_files(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def merge(old, new, key=None):
    """As a reader would: a neighbor replaces the one with its address, and policy tests are added."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {name: merge(old.get(name), value, name) for name, value in new.items()}
    if key == "neighbors":
        return list({each["address"]: each for each in old + new}.values())
    return old + new if key == "policy-tests" else new


@dataclass
class Block:
    page: "Page"
    line: int
    language: str
    kind: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"

    def configuration(self):
        if self.kind == "part":
            return "".join(each.text for each in self.page.blocks("yaml", "part") if each.line <= self.line)
        if self.kind == "change":
            return json.dumps(merge(load(EDGE.read_text()), load(self.text)))
        given = load(self.text)
        if self.kind == "terms":
            return f"{ROUTER}policies:\n  example:\n{textwrap.indent(self.text, '    ')}"
        if self.kind == "neighbor":
            usual = {"asn": 64497} | ({} if {"interface", "range"} & set(given) else {"address": "192.0.2.2"})
            usual |= {"import": "reject", "export": "reject"}
            lines = "".join(f"{name}: {value}\n" for name, value in usual.items() if name not in given) + self.text
            return f"{ROUTER}neighbors:\n  -\n{textwrap.indent(lines, '    ')}"
        assert self.kind == "", f"{self}: unknown kind of example"
        return self.text if "router" in given else ROUTER + self.text

    def commands(self):
        """The words of each `peregrine` or `peregrined` command, and its output if the block shows that."""
        if self.language == "console":
            lines = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", self.text, re.M)
        else:
            lines = [(line, None) for line in self.text.replace("\\\n", "").splitlines()]
        for line, output in lines:
            for command in re.split(r" (?:&&|\|) ", line):
                words = shlex.split(re.sub(r"^sudo | > \S+", "", command), comments=True)
                if words[:1] in (["peregrine"], ["peregrined"]):
                    yield words, output


class Page:
    def __init__(self, path):
        self.path, self.text = path, path.read_text()
        self.prose = FENCE.sub("", self.text)

    def __str__(self):
        return str(self.path.relative_to(ROOT))

    def blocks(self, languages=None, kind=None):
        found = [Block(self, self.text.count("\n", 0, match.start()) + 1, *match.groups())
                 for match in FENCE.finditer(self.text)]
        return [each for each in found
                if (languages is None or each.language in languages.split()) and kind in (None, each.kind)]

    def commands(self):
        return [command for block in self.blocks("sh console") for command in block.commands()]

    def code_spans(self):
        return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", self.prose)]

    def anchors(self):
        """As GitHub makes them."""
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                for heading in re.findall(r"^#+ (.*)", self.prose, re.M)}

    def section(self, name):
        """What follows the heading that has `name` as code, with its subsections. None if there is no such heading."""
        heading = re.search(rf"^(#+) .*`{re.escape(name)}`.*\n", self.text, re.M)
        return heading and re.split(rf"^#{{2,{len(heading[1])}}} ", self.text[heading.end():], flags=re.M)[0]


def page(name):
    return Page(ROOT / name)


PAGES = [Page(path) for path in [ROOT / "README.md", *sorted(Path(ROOT, "docs").rglob("*.md"))]]
REFERENCE = [each for each in PAGES if each.path.parent.name == "reference"]


def blocks(languages, kind=None):
    return [block for each in PAGES for block in each.blocks(languages, kind)]
