"""The manual's examples run as printed, but for devices, ports and ssh, which get local stand-ins."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from .links import LOOPBACK, null_modem
from .support import ROOT, SDSC

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.S)
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{i}")
    for page in PAGES
    for i, (language, code) in enumerate(EXAMPLE.findall(page.read_text("utf-8")))
]
WORDS_PER_MINUTE = 200
PROGRAMS = {"sdsc": SDSC, "python": [sys.executable], "ssh": [sys.executable, str(ROOT / "tests" / "damaging_ssh.py")]}


@contextmanager
def reserved_port():
    """Linux gives it to nobody else meanwhile, but lets a server that names it, and sets SO_REUSEADDR, listen on it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        yield holder.getsockname()[1]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_example(language, code, tmp_path):
    (tmp_path / "bin").mkdir()
    for name, command in PROGRAMS.items():
        (tmp_path / "bin" / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (tmp_path / "bin" / name).chmod(0o755)
    # Without retransmit, a request is lost if a tunnel's far end opens its port late. Then curl must try again.
    (tmp_path / ".curlrc").write_text("max-time = 15\n")
    env = {**os.environ, "PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "no_proxy": "*", "CURL_HOME": tmp_path}

    with reserved_port() as far, reserved_port() as near, null_modem() as cable, open(tmp_path / "log", "w+") as log:
        stand_ins = dict(zip(["/dev/ttyUSB0", "/dev/ttyUSB1", "8000", "8080"], [*cable, far, near], strict=True))
        code = re.sub(r"/dev/ttyUSB[01]|\b80[08]0\b", lambda found: str(stand_ins[found[0]]), code)
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-eo", "pipefail", "-c", code]
        with subprocess.Popen(
            command, cwd=tmp_path, env=env, stdout=log, stderr=log, start_new_session=True
        ) as example:
            try:
                status = example.wait(120)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(example.pid, signal.SIGKILL)  # its own group, with the servers that it started
    assert status == 0, (tmp_path / "log").read_text()


def test_the_first_releases_examples_run_unchanged(release, tmp_path_factory):
    """Those that the manual still has, word for word, are run above."""
    pages = [release / "README.md", *(release / "docs").glob("*.md")]
    theirs = {example for page in pages for example in EXAMPLE.findall(page.read_text("utf-8"))}
    assert len(theirs) > 10
    for language, code in sorted(theirs - {example.values for example in EXAMPLES}):
        test_example(language, code, tmp_path_factory.mktemp("example"))


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in re.findall(r"(?m)^#+ (.*)", prose)]


def links(page):
    """The file and the anchor of each."""
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchors(target).count(anchor) == 1


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(ROOT / "README.md")}


def test_pages_that_the_source_names_exist():
    folders = ["sdsc_stream", "plugins", "device", "benchmarks"]
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".c", ".h")]
    named = {name for source in sources for name in re.findall(r"\b\w+\.md\b", source.read_text("utf-8"))}
    assert named
    assert named <= {page.name for page in PAGES}


def test_what_a_new_user_reads_takes_twenty_minutes():
    pages = [page for page in PAGES if page.stem in ("README", "guide", "recipes", "troubleshooting")]
    assert len(pages) == 4
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= 20 * WORDS_PER_MINUTE
