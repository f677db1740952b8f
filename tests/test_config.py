import pytest
import sdsc_stream.plugins.pyserial
import serial

from sdsc_stream import Config, ConfigError, Encoder

CLEAN = "mode: bit\nblock_size: 4096\nparity: 2\ngroup: 8\non_loss: skip\n"
MEANING = Config("bit", 4096, 2, 8, "skip")


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        path = tmp_path / "link.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Config.from_yaml(path, **overrides)

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "  # a\tnote\n\n")),
        *(CLEAN.replace("4096", size) for size in ("4 KiB", "4k", "'4096'", "4,096", "4096.0", "0x1000", "04096")),
        CLEAN.upper(),
        CLEAN.replace("_", "-"),
        CLEAN.replace(": ", ":\u00a0"),
        CLEAN.replace("bit", "\u201cBit\u201d"),
        "# caf\u00e9\n".encode("cp1252") + CLEAN.encode(),
        f"---\n{CLEAN}...\n",
        f"```yaml\r\n{CLEAN}```\r\n",
        '{"mode": "bit", "block_size": 4096, "parity": 2, "group": 8, "on_loss": "skip"}',
        MEANING.to_yaml(),
    ],
)
def test_a_file_as_people_save_it(load, content):
    assert load(content) == MEANING


@pytest.mark.parametrize("content", ["", "# nothing\n", "---\n"])
def test_an_empty_file_gives_the_defaults_and_a_warning(load, content, caplog):
    assert load(CLEAN) == MEANING and not caplog.text
    assert load(content) == Config("byte", 1024, 0, 16, "raise") and "link.yaml sets nothing" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mode: bit\nblok_size: 64\n", r"line 2: unknown key 'blok_size': did you mean 'block_size'"),
        ("parity: 1\nPARITY: 2\n", r"line 2: parity is repeated.*line 1"),
        ("mode: bit\n\tparity: 1\n", r"line 2: .*tab"),
        ("mode:\tbit\n", r"line 1: .*tab"),
        ("\nmode: bytes\n", r"line 2: unknown mode 'bytes': did you mean 'byte'"),
        ("on_loss: skipp\n", r"line 1: .*did you mean 'skip'"),
        ("parity: 9\n", r"line 1: parity must be from 0 to 8, not 9; the nearest is 8"),
        ("parity: yes\n", r"line 1: parity must be a whole number"),
        ("parity:\n", r"line 1: parity must be a whole number"),
        ("block_size: 1.024\n", r"line 1: block_size must be a whole number"),
        ("block_size: 1000\nmode: bit\n", r"line 1: .*the nearest is 1024"),
        ("block_size: 1 MiB\n", r"line 1: .*the nearest is 65536"),
        ("mode: bit\nparity:2\ngroup: 4\n", r"line 2: .*space after the colon"),
        ('mode: "bit\nparity: 2\n', r"line 1: this quote is never closed"),
        ("mode: bit\n parity: 2\n", r"line 2: .*the same column"),
        ('mode: "\\UFFFFFFFF"', r"out of range"),
        ("mode = bit\n", r"line 1: expected one 'key: value'"),
        ("- mode\n", r"line 1: expected one 'key: value'"),
        ("sdsc:\n  mode: bit\n", r"line 2: 'sdsc' needs one plain value"),
        ("mode: " + "[" * 30000, r"line 1: .*nested"),
        ("parity: &a 1\ngroup: *a\n", r"line 2: 'group' needs one plain value"),
        ("mode: !!python/name:os.system x\n", r"line 1: YAML tags are not allowed"),
        ("mode: bit\n---\nmode: byte\n", r"line 3: a second YAML document"),
        ("mode: bit\n\x07", r"line 2: a control character"),
        ("\npreset: seriall\n", r"line 2: unknown preset 'seriall': did you mean 'serial'"),
        ("preset: serial\npreset: radio\n", r"line 2: preset is repeated"),
        ("mode: compact\npreset: serial\n", r"in the preset of line 2: block_size .*the nearest is 128"),
        ("#" * 70000, r"too large"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_line(load, content, message):
    with pytest.raises(ConfigError, match=message):
        load(content)


def test_overrides_win_before_anything_is_judged(load):
    assert load("mode: bit\nblock_size: 1000\n", mode="byte") == Config("byte", 1000)


@pytest.mark.parametrize("name", ["serial", "radio", "modem", "archive"])
def test_presets_go_by_name_and_use_parity(name):
    assert Config.preset(name) == Config.from_yaml(name.upper()) == Encoder(name).config
    assert Config.preset(name).parity > 0


def test_a_missing_file_names_the_nearest_preset():
    with pytest.raises(ConfigError, match="no such file or preset; did you mean 'serial'"):
        Config.from_yaml("seriall")


@pytest.mark.parametrize(
    "settings", [{"mode": "nibble"}, {"block_size": 63}, {"parity": True}, {"group": 0}, {"on_loss": None}]
)
def test_the_constructor_checks_too(settings):
    with pytest.raises(ConfigError):
        Config(**settings)


@pytest.mark.parametrize(
    "text",
    [
        *("1b", "0b", "ff", "1bh", "0k", "1.0", "033", "27-", "0 - 31", "'~'", "|", ">", "'+'", "','", "' '"),
        *(r'"\r\n"', r'"\t"', r'"\e"', r'"\r, 27"', r'["\n", 27]', r"\x1b", "^Q"),
    ],
)
def test_bytes_that_are_written_in_another_way_are_refused(load, text):
    with pytest.raises(ConfigError, match=r"line 1: (escape takes .* 0x1b|to YAML)"):
        load(f"escape: {text}\n")


@pytest.mark.parametrize("text", ["", "~", "null", "None", "''", "[]"])
def test_yamls_ways_to_say_none(load, text):
    assert load(f"preset: serial\nescape: {text}\n").escape == ()


@pytest.mark.parametrize(
    "line", ["node: 1b", "parity: 0k", "group: 16 bytes", "block_size: 64.000", "block_size: 10\u00b3", "mode: [bit]"]
)
def test_a_value_that_may_mean_something_else_is_refused(load, line):
    with pytest.raises(ConfigError, match=f"line 2: '?{line.partition(':')[0]}"):
        load(f"bus: true\n{line}\n")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *((key, word) for key in ("bus", "retransmit") for word in ("enabled", "disabled", "none", "of")),
        *(("on_loss", word) for word in ("stop", "error", "no-skip", "nonzero", "dont_raise")),
        *(("escape", word) for word in ("off", "no-crlf")),
        *(("preset", word) for word in ("simplex", "half-duplex")),
        ("no_retransmit", "true"),
    ],
)
def test_no_hint_suggests_the_opposite(load, key, value):
    with pytest.raises(ConfigError) as caught:
        load(f"{key}: {value}\n")
    assert "did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((text, 30) for text in ("30", "30s", "30 seconds", "30 Sec", "30+secs", "0.5 min", "3e1")),
        *((text, 120) for text in ("2 minutes", "2mins", "2m", "1 minute 60 seconds", "1m60s")),
        *(("1 hour", 3600), ("1.5 hrs", 5400), ("2 days", 172_800), ("9 milliseconds", 0.009), (1 / 3, 1 / 3)),
    ],
)
def test_times(load, text, seconds):
    config = load(f"link_timeout: {text}\n")
    assert config.link_timeout == pytest.approx(seconds) and load(config.to_yaml()) == config


@pytest.mark.parametrize("text", ["0", "-5", "5 months", "1,5 s", "1:30", "1m30", "1 30 s", "inf", "1e999", "s", "1+2"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ConfigError, match="link_timeout must be a time"):
        Config(link_timeout=text)


def test_a_url_takes_times():
    assert sdsc_stream.plugins.pyserial
    for text in ("2%20minutes", "2+minutes", "2minutes"):
        with serial.serial_for_url(f"sdsc://loop://?link_timeout={text}&block_size=1+KiB") as port:
            assert port.is_open
    with pytest.raises((ConfigError, serial.SerialException), match="must be a time"):
        serial.serial_for_url("sdsc://loop://?link_timeout=2%20months")


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        *((text, 960) for text in ("960", "960/s", "9600 baud", "9,600 Bd", "9.6kbaud", "9.6k baud", "9600+BAUD")),
        *((text, 300) for text in ("2400 bit/s", "2400bps", "2.4 kbit/s", "2.4 Kbps", "2400 bits per second")),
        *((text, 2000) for text in ("2 kB/s", "2 KB/S", "2000 B/s", "2e3 bytes/sec", "16 KBPS", "0.016 Mbit/s")),
        *(("2 KiB/s", 2048), ("1 MiB/s", 1 << 20), ("1 Gbit/s", 125e6), ("1001 bit/s", 125.125), ("0.125", 0.125)),
        *((text, None) for text in ("none", "~", "")),
    ],
)
def test_rates(load, text, rate):
    config = load(f"line_rate: {text}\n")
    assert config.line_rate == pytest.approx(rate) and load(config.to_yaml()) == config
    assert Config(line_rate=config.line_rate) == config


@pytest.mark.parametrize(
    ("value", "message"),
    [
        *((value, "must be a rate") for value in (0, -1, float("nan"), float("inf"), True, 10**400, "0 baud", "1e999")),
        *((text, "must be a rate") for text in ("-5", "nan", "inf", "9.6k", "9,6 kbit/s", "0,125", "5 B/min", "baud")),
        *((text, "bits or bytes") for text in ("10 kb/s", "10 b/s", "10 kBps", "1 Mb")),
        *((text, "two ways") for text in ("9.600", "115.200 baud")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_rate_or_could_be_two_is_refused(value, message):
    with pytest.raises(ConfigError, match=f"line_rate .*{message}"):
        Config(line_rate=value)


@pytest.mark.parametrize(
    "line", ["preamble: -1", "preamble: 1 MiB", "preamble: 5 ms", "keepalive: 0", "half_duplex: 2"]
)
def test_the_keys_for_radios_are_checked(load, line):
    with pytest.raises(ConfigError, match=f"line 2: {line.partition(':')[0]} must be"):
        load(f"preset: lora\n{line}\n")


def test_the_keys_for_radios_survive_a_round_trip(load):
    config = load("preset: lora\nLine-Rate: 2400 baud\npreamble: 32 bytes\nkeepalive: 2 min\n")
    assert (config.half_duplex, config.line_rate, config.preamble, config.keepalive) == (True, 240, 32, 120)
    assert load(config.to_yaml()) == config


def test_a_file_may_start_from_a_preset(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "radio").write_text("parity: 1\n")  # the key names a preset, and never a file
    assert load("Preset: Radio\n") == Config.preset("radio")
    assert load("group: 8\npreset: radio\nparity: 3\n", parity=2) == Config("bit", 256, 2, 8)
    assert load("preset: duplex\nretransmit: no\n") == Config.preset("serial")
    with pytest.raises(ConfigError, match="unknown key 'preset'"):
        Config.from_mapping({"preset": "radio"})
