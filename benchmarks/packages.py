"""`make packages`: install the committed tree in every supported way, outside the checkout, and run the demo.

It uses the oldest and the newest Python that it can find, or those listed in PYTHONS.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .report import ROOT, require

_CONTENTS = """
import importlib.resources, sdsc_stream, sdsc_stream.plugins.codecs
assert (importlib.resources.files("sdsc_stream") / "py.typed").is_file()
assert sdsc_stream.decode(sdsc_stream.encode(b"data", "radio")) == b"data"
"""


def installed_pythons() -> list[str]:
    """The interpreters listed in PYTHONS, or else one for each supported version that is installed, oldest first."""
    if listed := os.environ.get("PYTHONS"):
        return listed.split()
    pyenv = Path(os.environ.get("PYENVROOT", Path.home() / ".pyenv"))
    found = []
    for name in (f"python3.{minor}" for minor in range(10, 30)):
        candidates = [*filter(None, [shutil.which(name)]), *map(str, pyenv.glob(f"versions/*/bin/{name}"))]
        found += [each for each in candidates if subprocess.run([each, "-V"], capture_output=True).returncode == 0][:1]
    return found


def _pythons_to_test() -> list[str]:
    found = installed_pythons()
    if os.environ.get("PYTHONS") or len(found) == 1:
        return found
    return [found[0], found[-1]]


def _run(folder: Path, *command: str | Path, **env: str) -> str:
    done = subprocess.run(command, cwd=folder, env={**os.environ, **env}, capture_output=True, text=True)
    require(done.returncode == 0, f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(folder, "git", "clone", "--quiet", ROOT, "clone")
        _run(folder, sys.executable, "-m", "build", "--outdir", "dist", "clone")
        [wheel], [sdist] = folder.glob("dist/*-cp310-abi3-*.whl"), folder.glob("dist/*.tar.gz")
        ways = {
            "the wheel": (str(wheel), True),
            "the sdist": (str(sdist), True),
            "the sdist with no compiler": (str(sdist), False),
            "a git URL": (f"git+{(folder / 'clone').as_uri()}", True),
        }
        for python in _pythons_to_test():
            for way, (source, compiled) in ways.items():
                _run(folder, python, "-m", "venv", "--clear", "env")
                compiler = {} if compiled else {"CC": "no-such-compiler"}
                _run(folder, "env/bin/pip", "install", "--no-cache-dir", source, **compiler)
                version = _run(folder, "env/bin/sdsc", "--version").strip()
                require(("numpy" not in version) == compiled, f"{way} gave {version}")
                require(_run(folder, "env/bin/sdsc", "demo").count("identical") == 3, f"the demo failed from {way}")
                _run(folder, "env/bin/python", "-c", _CONTENTS)
                print(f"{_run(folder, python, '-V').strip()}, from {way}: {version}; the demo passed", flush=True)
            _run(folder, "env/bin/pip", "install", "./clone/plugins/example_mode")
            _run(folder, "env/bin/sdsc", "simulate", "--mode", "checksum", "--size", "10KiB")


if __name__ == "__main__":
    main()
