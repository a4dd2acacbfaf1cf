"""Runs clang-tidy on every file of a build, except those that have passed before with the same content."""
import hashlib
import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "peregrine-tidy"
TIDY = "clang-tidy-19"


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


def main(build: str) -> int:
    CACHE.mkdir(parents=True, exist_ok=True)
    settings = subprocess.check_output([TIDY, "--version"])
    settings += b"".join((ROOT / folder / ".clang-tidy").read_bytes() for folder in (".", "tests"))
    entries = json.loads(Path(build, "compile_commands.json").read_text())
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda entry: check(entry, build, settings), entries))
    print(f"clang-tidy: {sum(results)} of {len(results)} files are clean")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
