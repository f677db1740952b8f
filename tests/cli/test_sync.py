"""`sdsc sync` as a user runs it. Every remote shell is a stand-in, which runs the far end on this machine."""

import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from sdsc_stream import Config
from sdsc_stream.cli.main import _parsers
from sdsc_stream.cli.options import config_from
from sdsc_stream.cli.places import Place, parse_place, split_command
from sdsc_stream.config import KEYS
from sdsc_stream.connection import new_connection
from sdsc_stream.relays.sync.remote_shell import config_flags

from ..filesync.sync import trees
from ..links import LOOPBACK, null_modem, wait_until
from ..support import ROOT, SDSC, noise, run
from .in_process import call

DAMAGING_SSH = shlex.join([sys.executable, str(ROOT / "tests" / "damaging_ssh.py")])
DROP_HOST = '[ "$1" = -l ] && shift 2; shift; cd "$HOME"; '
BY_EXEC, BY_SHELL = DROP_HOST + 'exec "$@"', DROP_HOST + 'exec sh -c "$*"'


def script(name, text):
    path = Path("bin", name).absolute()
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture(autouse=True)
def machines(tmp_path, monkeypatch):
    """The tree `src` here, and an empty `home` for the far end. `ssh` is a stand-in."""
    monkeypatch.chdir(tmp_path)
    for name in ("bin", "home", "src/inner"):
        Path(name).mkdir(parents=True)
    Path("src/big").write_bytes(noise(30_000))
    Path("src/inner/small").write_text("small")
    script("sdsc", f'exec {shlex.join(SDSC)} "$@"')
    script("ssh", f'printf "%s\\n" "$@" > {tmp_path}/words; {BY_SHELL}')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def sync(*args, status=0):
    done = call("sync", *args)
    assert done.returncode == status, done.stderr
    return done


def traffic(done):
    found = re.search(r"sent ([\d,]+) and received ([\d,]+) bytes in (\d+) round trip", done.stderr)
    return tuple(int(each.replace(",", "")) for each in found.groups())


@contextmanager
def started(*args, **options):
    with subprocess.Popen([*SDSC, "sync", *map(str, args)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("a/b", Place("a/b")),
        ("./a:b", Place("./a:b")),
        ("me@here", Place("me@here")),
        ("host:", Place("", "host")),
        ("host:a:b@c\n/", Place("a:b@c\n/", "host")),
        ("me@work@host:~/a", Place("~/a", "host", "me@work")),
        ("me@[fe80::1%eth0]:/a", Place("/a", "fe80::1%eth0", "me")),
        ("[::1]:", Place("", "::1")),
        (":a", Place("a", "")),
    ],
)
def test_places_mean_what_they_do_to_rsync(text, place):
    assert parse_place(text) == place


def test_the_remote_shell_is_split_as_by_rsync():
    assert split_command("""ssh  -o 'A b'"c" 'it''s' a\\b "" """) == ["ssh", "-o", "A bc", "it's", "a\\b", ""]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("src", "one SRC and one DEST"),
        ("src ''", "empty"),
        ("a:x b:y", "both be remote"),
        ("-- src -oProxyCommand=x:y", "dash"),
        ("src me@-x:y", "dash"),
        ("src [-x]:y", "dash"),
        ("src host::module", "daemon"),
        ("src :y", "name a host"),
        ("-e '' src host:", "needs a command"),
        ("-e 'a \"b' src host:", "never closed"),
        ("--link port src dest", ":PATH"),
        ("--link port -e ssh src :", "remote shell"),
        ("--baud 9600 src dest", "--link"),
        ("--read-only src dest", "--serve"),
        ("--serve home --delete", "near end chooses"),
        ("--config nonsense src dest", "no such file or preset"),
    ],
)
def test_wrong_usage_starts_nothing(words, complaint):
    done = sync(*shlex.split(words), status=2)
    assert complaint in done.stderr and done.stderr.count("\n") == 1
    assert sorted(os.listdir()) == ["bin", "home", "src"]


def test_a_local_run_lists_changes_and_a_dry_run_makes_none():
    sync("src", "dest")
    assert contents("dest/src") == contents("src")
    Path("dest/src/extra").touch()
    Path("src/new\x1b[2J").write_text("new")
    before = contents("dest")
    dry = sync("-n", "--delete", "src", "dest")
    assert contents("dest") == before and "would" in dry.stderr
    assert b"src/extra\n" in dry.stdout and b"src/new\\x1b[2J\n" in dry.stdout
    assert sync("src", "-v", "dest", "--delete").stdout == dry.stdout
    assert contents("dest/src") == contents("src")
    quiet = sync("-q", "src", "dest")
    assert (quiet.stdout, quiet.stderr) == (b"", "")


def test_delete_does_not_take_a_source_that_lies_inside_the_destination():
    os.makedirs("outer/inner/folder")
    assert "would delete it" in sync("--delete", "outer/inner/", "outer", status=2).stderr
    sync("--delete", "outer/inner/folder", "outer")
    assert os.path.isdir("outer/inner/folder") and os.path.isdir("outer/folder")


def test_a_local_run_takes_no_file_for_a_module_and_no_tilde_for_home():
    Path("~").mkdir()
    for name in ("argparse.py", "~/file"):
        Path(name).write_text("raise SystemExit(9)")
    sync("~", "dest")
    assert os.listdir("dest/~") == ["file"]


def test_a_local_run_has_the_codec_only_if_asked():
    plain, coded = (traffic(sync(*flags, "src/", f"dest{len(flags)}")) for flags in ([], ["--config", "duplex"]))
    assert 30_000 < plain[0] < 30_300 and coded[0] > 32_000
    assert contents("dest2") == contents("src")


def test_a_missing_source_is_one_line():
    for source in ("missing", "host:missing"):
        done = run("sync", source, "dest") if ":" in source else sync(source, "dest", status=1)
        assert done.returncode == 1 and done.stderr.count("\n") == 1 and "missing: No such file" in done.stderr
        assert ("the peer" in done.stderr) == (":" in source)
    assert not Path("dest").exists()


def test_a_file_that_fails_gives_status_1_and_the_rest_goes_on():
    Path("dest/big/occupied").mkdir(parents=True)
    assert "big: " in sync("src/", "dest", status=1).stderr
    assert Path("dest/inner/small").exists()


def test_any_name_goes_there_and_back_as_text():
    name = "-a b;$(touch pwned)'\n*" + os.fsdecode(b"\xff")
    sync("--sdsc-path", "env sdsc", "--delete", "src/", f"me@[::1]:{name}")
    assert Path("words").read_text().split() == ["-l", "me", "::1", "env", "sdsc", "sync", "--far-end"]
    assert os.listdir("home") == [name]
    sync("-e", f"'{script('stand in', BY_EXEC)}'", f"host:~/{name}/", "back")
    assert contents("back") == contents("src")


def test_a_far_end_cannot_send_another_name_than_was_asked_for():
    far_end = "from sdsc_stream.filesync import Sender; import os; os.read(0, 9); os.write(1, b'\\xf7'); "
    far_end += "listing = Sender('src/big').next_message(); os.write(1, bytes([len(listing)]) + listing)"
    shell = script("swapping", f"{shlex.join([sys.executable, '-c', far_end])}; cat > /dev/null")
    assert "not asked for" in sync("-e", shell, "host:other", "home", status=1).stderr


@pytest.mark.parametrize("flags", [[], ["--config", "serial"]], ids=["plain", "coded"])
def test_the_summary_counts_the_wire_and_the_request_adds_no_round_trip(flags):
    shell = script("counting", 'shift; tee up | "$@" | tee down')
    library, pushed = trees.sync("src/", "d1"), traffic(sync(*flags, "-e", shell, "src/", "host:d2"))
    up, down = os.path.getsize("up"), os.path.getsize("down")
    if flags:  # the far end's closing frames may come after we have left
        assert pushed[0] == up and library.bytes_received + 39 < pushed[1] <= down
    else:
        assert pushed == (up, down, library.round_trips)
        assert (up, down) == (library.bytes_sent + 3 + len("d2"), library.bytes_received + 1)


def test_options_reach_a_far_receiver():
    sync("src/", "home")
    Path("home/extra").touch()
    Path("home/inner/small").write_text("SMALL")
    os.utime("home/inner/small", ns=(0, os.stat("src/inner/small").st_mtime_ns))
    listed = sync("-n", "-c", "--delete", "src/", "host:").stdout
    assert b"extra" in listed and b"small" in listed and Path("home/extra").exists()
    assert sync("-vc", "--delete", "--split", "16", "src/", "host:").stdout == listed
    assert contents("home") == contents("src")


def test_a_configuration_file_here_puts_the_codec_under_a_damaging_link():
    Path("only here.yaml").write_text("preset: duplex\nblock_size: 400\n")
    sync("-e", DAMAGING_SSH, "--config", "only here.yaml", "src/", "host:there")
    sync("-e", DAMAGING_SSH, "--config", "duplex", "host:there/", "back")
    assert contents("back") == contents("src")


def test_every_setting_survives_the_remote_shell():
    shared = {"mode": "bit", "block_size": 256, "parity": 3, "group": 5, "on_loss": "skip", "escape": "xonxoff"}
    paced = {"link_timeout": 1e-5, "line_rate": 125.125, "preamble": 9, "keepalive": "10 min"}
    settings = [shared | paced | {"retransmit": True, "half_duplex": True}, {"bus": True, "node": 0}]
    assert {key for each in settings for key in each} == set(KEYS)
    for config in (Config(**each) for each in settings):
        flags = config_flags(config)
        assert shlex.join(flags) == " ".join(flags)
        assert config_from(_parsers()[0].parse_args(["sync", *flags])) == config


@pytest.mark.parametrize(
    ("text", "flags", "complaint"),
    [
        ("exit 255", [], "ended with status 255 before the far end answered"),
        ("exit 255", ["--config", "duplex"], "ended with status 255 before the far end answered"),
        ("exit 127", ["--config", "serial"], "is sdsc installed there?"),
        ("exit 0", [], "ended with status 0 before the far end answered"),
        ("printf '\\367'; kill -9 $$", [], "was killed by signal 9 before the sync was done"),
        ("printf 'Welcome\\033[2J\\n'; cat > /dev/null", [], "sent 'Welcome\\x1b[2J\\n'"),
        ("cat", [], "is not how 'sdsc sync' begins"),
        ("printf '\\367\\000\\006no\\033[2J'; cat > /dev/null", [], "[2J"),
    ],
)
def test_a_remote_command_that_fails_gives_one_line(text, flags, complaint):
    for ends in (["src/inner", "host:"], ["host:", "dest"]):
        done = sync("-e", script("failing", text), *flags, *ends, status=1)
        assert complaint in done.stderr and done.stderr.count("\n") == 1 and "\x1b" not in done.stderr


def test_a_missing_remote_shell_or_port_is_one_line():
    for words in (
        ["-e", "./none", "src", "host:"],
        ["--link", "./none", "src", ":"],
        ["--link", "none://", "src", ":"],
    ):
        done = sync(*words, status=1)
        assert "none" in done.stderr and done.stderr.count("\n") == 1


def test_a_forced_command_keeps_the_peer_to_its_folder():
    Path("served").mkdir()
    sync("-e", script("forced", "exec sdsc sync --serve served"), "src", "host:~")
    assert contents("served/src") == contents("src") and not os.listdir("home")
    read_only = script("forced", "exec sdsc sync --serve served --read-only")
    assert "read-only" in sync("-e", read_only, "src", "host:other", status=1).stderr
    assert os.listdir("served") == ["src"]


def stalling_shell(is_pull):
    """It passes on the first 2.5 MB of a new file of 5 MB, and then nothing. The far end's number is in `pid`."""
    Path("src/big").write_bytes(noise(5_000_000))
    far_end = 'sh -c \'echo $$ > pid; exec "$@"\' - "$@"'
    stall = "{ stdbuf -o0 head -c 2500000; touch stalled; cat 3>&1 > /dev/null; }"
    return script("stalling", f"shift; {far_end} | {stall}" if is_pull else f"shift; {stall} | {far_end}")


@pytest.mark.parametrize(("number", "is_pull"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_a_signal_leaves_no_process_and_the_next_run_reuses_what_arrived(number, is_pull):
    ends = ["host:src/", "dest"] if is_pull else ["src/", "host:dest"]
    with started("-e", stalling_shell(is_pull), *ends, stderr=subprocess.PIPE) as near:
        wait_until(Path("stalled").exists)
        near.send_signal(number)
        assert near.wait(30) == -number
        assert not Path("/proc", Path("pid").read_text().strip()).exists()
        assert near.stderr.read() == b""
    assert not Path("dest/big").exists()
    assert traffic(sync("src/", "dest"))[0] < 4_500_000
    assert contents("dest") == contents("src")


def test_a_remote_shell_that_will_not_end_is_killed(monkeypatch):
    monkeypatch.setattr("sdsc_stream.relays.sync.remote_shell._GRACE", 0.05)
    sync("-e", script("stubborn", "trap '' TERM; echo $$ > pid; echo hello; exec sleep 100"), "src", "host:", status=1)
    assert not Path("/proc", Path("pid").read_text().strip()).exists()


def test_progress_shows_on_a_terminal_and_is_wiped(monkeypatch):
    monkeypatch.setattr("sdsc_stream.cli.display._on_terminal", lambda: True)
    monkeypatch.setattr("sdsc_stream.cli.display._PROGRESS_DELAY", 0)
    assert re.match(r"syncing: .*MB/s\r +\rsdsc: [^\r]*\n$", sync("src", "dest").stderr, re.S)


def test_serving_on_ones_own_terminal_is_refused():
    screen, terminal = pty.openpty()
    with (
        open(screen, "rb", 0),
        open(terminal, "wb", 0),
        started("--serve", "home", stdin=terminal, stderr=terminal) as far,
    ):
        assert far.wait(30) == 2 and b"--link" in os.read(screen, 1000)


def test_a_serial_port_serves_session_after_session_whoever_starts_or_dies():
    Path("large").write_bytes(noise(1_000_000))
    with null_modem() as (near, far), open("log", "w") as log, started("--link", near, "-q", "src", ":") as first:
        wait_until(lambda: any(_leads_to(each, near) for each in Path(f"/proc/{first.pid}/fd").iterdir()))
        with started("--link", far, "--serve", "home", "--config", "serial", stderr=log) as server:  # and retransmit
            assert first.wait(60) == 0 and contents("home/src") == contents("src")
            with started("--link", near, "--line-rate", "9600baud", "large", ":new/"):
                wait_until(Path("home/new").exists)  # and then it is killed
            assert "missing" in sync("--link", near, ":missing", "back", status=1).stderr
            sync("--link", near, "--baud", "9600", ":src/", "back")
            assert contents("back") == contents("src") and not Path("home/new/large").exists()

            wait_until(lambda: "sent :src/" in Path("log").read_text())
            server.terminate()
            assert server.wait(30) == -signal.SIGTERM
    assert Path("log").read_text().count("a session failed") == 2


def test_the_death_of_a_serial_far_end_is_noticed_though_it_had_acknowledged_all(skip_time):
    with socket.create_server((LOOPBACK, 0)) as bridge:

        def acknowledge_and_die():
            with bridge.accept()[0] as line:
                connection = new_connection(Config.preset("duplex"), 0)
                while not connection.read():  # the request
                    connection.feed(line.recv(1000), 0)
                    line.sendall(connection.outgoing(0))
                line.settimeout(0.1)
                with suppress(TimeoutError):
                    while True:
                        connection.feed(line.recv(1000), 0)
                        line.sendall(connection.outgoing(0))
                while not has_ended.wait(0.02):
                    skip_time(10)

        has_ended, far_end = threading.Event(), threading.Thread(target=acknowledge_and_die)
        far_end.start()
        try:
            done = sync("--link", f"socket://{LOOPBACK}:{bridge.getsockname()[1]}", ":", "dest", status=1)
        finally:
            has_ended.set()
            far_end.join()
    assert "has been dead" in done.stderr


def test_an_idle_serial_server_does_not_time_out_and_reopens_its_device():
    with socket.create_server((LOOPBACK, 0)) as bridge, open("log", "w") as log:
        url = f"socket://{LOOPBACK}:{bridge.getsockname()[1]}"
        with started("--link", url, "--serve", "home", "--link-timeout", "0.05", stderr=log):
            with bridge.accept()[0] as line, pytest.raises(TimeoutError):
                assert line.recv(1000)  # one poll, to say that it is there
                line.settimeout(0.2)
                line.recv(1000)
            with bridge.accept()[0]:
                wait_until(lambda: "the device is back" in Path("log").read_text())


def test_a_list_of_changes_whose_reader_has_left_ends_the_run_in_silence():
    with started("-v", "src", "dest", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as near:
        near.stdout.close()
        assert (near.stderr.read(), near.wait()) == (b"", -signal.SIGPIPE)


def test_a_name_is_listed_in_any_encoding():
    Path("src/\u20ac").touch()
    assert b"created src/\\u20ac\n" in run("sync", "-n", "src", "dest", env={"PYTHONIOENCODING": "ascii"}).stdout


def _leads_to(link, target):
    with suppress(OSError):
        return os.readlink(link) == target


def test_help_and_verify_import_nothing_of_sync():
    for words in (["sync", "--help"], ["verify", "src/big"]):
        imported = run(*words, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert "filesync.sync" not in imported and "zstd" not in imported
