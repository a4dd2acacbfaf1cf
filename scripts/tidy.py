"""Usage: tidy.py BUILD [PART...]. Runs clang-tidy on the units of a build, or on those of some parts and their tests.

A unit that has passed before with the same content is skipped.
"""
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "peregrine-tidy"
TIDY = "clang-tidy-22"  # Earlier ones spend most of their time on library headers.


def fingerprint(entry: dict[str, str], settings: bytes) -> str:
    """Covers the command and every file that it reads, but not where the checkout is."""
    command = shlex.split(entry["command"])
    listing = subprocess.run([*command[:command.index("-o")], "-M", entry["file"]], cwd=entry["directory"],
                             capture_output=True, text=True).stdout
    digest = hashlib.sha256(settings + entry["command"].replace(str(ROOT), "").encode())
    for name in shlex.split(listing.replace("\\\n", " "))[1:]:
        digest.update(Path(entry["directory"], name).read_bytes().replace(bytes(ROOT), b""))
    return digest.hexdigest()


def check(entry: dict[str, str], build: str, settings: bytes) -> bool:
    passed = CACHE / fingerprint(entry, settings)
    if passed.exists():
        return True
    # The files of a unity build lie under the build folder, where the tests' own settings would not be found.
    is_test = Path(entry["file"]).is_relative_to(Path(build, "tests").resolve())
    own_settings = [f"--config-file={ROOT / 'tests/.clang-tidy'}"] if is_test else []
    result = subprocess.run([TIDY, "--quiet", *own_settings, "-p", build, entry["file"]], capture_output=True,
                            text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
        return False
    passed.touch()
    return True


def main(build: str, *parts: str) -> int:
    CACHE.mkdir(parents=True, exist_ok=True)
    settings = subprocess.check_output([TIDY, "--version"])
    settings += b"".join((ROOT / folder / ".clang-tidy").read_bytes() for folder in (".", "tests"))
    target = re.compile(rf"CMakeFiles/(peregrine_)?({'|'.join(parts) or '.*'})(_test)?\.dir/")
    entries = [entry for entry in json.loads(Path(build, "compile_commands.json").read_text())
               if target.search(entry["command"])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda entry: check(entry, build, settings), entries))
    print(f"clang-tidy: {sum(results)} of {len(results)} units are clean")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
