"""Writes the schema and two manual pages, from what the client says about itself.

Usage: generate.py CLIENT FOLDER
"""
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Tree = dict[str, Any]


def roff(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("`", "'")


def page(name: str, section: int, summary: str, lines: list[str]) -> str:
    head = [f'.TH {name.upper()} {section} "" Peregrine', ".SH NAME", f"{name} \\- {summary}"]
    tail = [".SH SEE ALSO", ".BR peregrined (8),", "and the manual in", ".IR /usr/share/doc/peregrine/ ."]
    return "\n".join(head + lines + tail) + "\n"


def commands_of(command: Tree, words: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Tree]]:
    yield words, command
    for each in command["commands"]:
        yield from commands_of(each, (*words, each["name"]))


def options_of(command: Tree) -> list[Tree]:
    return [each for each in command["arguments"] if each["name"].startswith("-") and each["name"] != "--help"]


def positionals_of(command: Tree) -> list[Tree]:
    return [each for each in command["arguments"] if not each["name"].startswith("-")]


def placeholder(argument: Tree) -> str:
    return str(argument["value"]).split(":")[0]


def argument_entries(arguments: list[Tree]) -> list[str]:
    labels = (f"{each['name'] if each['name'].startswith('-') else ''} {placeholder(each)}" for each in arguments)
    return [f".TP\n.B {roff(label.strip())}\n{roff(each['help'])}" for label, each in zip(labels, arguments)]


def client_page(outline: Tree) -> str:
    lines = [".SH SYNOPSIS", ".B peregrine", roff("[--socket PATH] [--json] [--no-pager] [show] COMMAND"),
             ".SH OPTIONS", *argument_entries(options_of(outline)), ".SH COMMANDS"]
    for words, command in commands_of(outline):
        if not command["commands"]:
            usage = [placeholder(each) if each["required"] else f"[{placeholder(each)}]"
                     for each in positionals_of(command)]
            lines += [".TP", f".B {roff(' '.join([*words, *usage]))}", roff(command["help"])]
            if entries := argument_entries(positionals_of(command) + options_of(command)):
                lines += [".RS", *entries, ".RE"]
    lines += [".SH ABBREVIATIONS",
              "Any unique beginning stands for a command or an action. A command that changes nothing may follow",
              ".BR show .", ".SH ENVIRONMENT",
              ".TP\n.B PAGER\nShows an answer on a terminal. The default is less. If it is empty, there is no pager.",
              ".TP\n.B NO_COLOR\nTurns off colors on a terminal.", ".TP\n.B TZ\nThe time zone of times in text."]
    lines += [".SH EXIT STATUS", "0 done, 1 refused or invalid, 2 wrong usage, 3 daemon unreachable."]
    return page("peregrine", 1, "inspect and control the Peregrine BGP daemon", lines)


def shapes_of(schema: Tree) -> Iterator[Tree]:
    """The schema, and those of its alternatives, its items and its named values."""
    yield schema
    for inner in [*schema.get("anyOf", []), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            yield from shapes_of(inner)


def key_entries(schema: Tree) -> Iterator[str]:
    keys = {name: value for shape in shapes_of(schema) for name, value in shape.get("properties", {}).items()}
    for name, value in keys.items():
        shapes = list(shapes_of(value))
        words = dict.fromkeys(word for shape in shapes if True not in shape.get("enum", [])
                              for word in shape.get("enum", []))
        sections = {shape["$ref"].split("/")[-1].upper() for shape in shapes if "$ref" in shape}
        notes = ([", ".join(words)] if words else []) + [f"see {section} KEYS" for section in sections]
        yield f".TP\n.B {roff(name)}\n{roff(value['description'] + ''.join(f' ({note})' for note in notes))}"
        if inner := list(key_entries(value)):
            yield from [".RS", *inner, ".RE"]


def configuration_page(schema: Tree) -> str:
    lines = [".SH DESCRIPTION", "Only router.asn and router.id are required. The manual gives each key's default.",
             ".B peregrine check", "reports every mistake in a file.", ".SH KEYS", *key_entries(schema)]
    for name, definition in schema["$defs"].items():
        lines += [f".SH {name.upper()} KEYS", *key_entries(definition)]
    return page("peregrine.yaml", 5, "configuration of the Peregrine BGP daemon", lines)


def main(client: str, folder: str) -> None:
    schema, outline = (json.loads(subprocess.check_output([client, what])) for what in ("schema", "outline"))
    for name, text in (("peregrine.schema.json", json.dumps(schema, indent=1) + "\n"),
                       ("peregrine.1", client_page(outline)), ("peregrine.yaml.5", configuration_page(schema))):
        Path(folder, name).write_text(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
