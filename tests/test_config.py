import pytest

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
