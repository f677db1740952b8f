"""`python -m benchmarks.fuzz_mutants TARGET CORPUS COUNT`: runs the inputs that the fuzzer kept, and their mutants.

Tracing coverage makes Python ten times slower. So the fuzzer only finds the paths, and the bulk of the inputs run here.
"""

import logging
import sys
from pathlib import Path
from random import Random

from .fuzz_streams import TARGETS


def _mutant(corpus: list[bytes], random: Random) -> bytes:
    raw = bytearray(random.choice(corpus))
    if random.random() < 0.25:
        other = random.choice(corpus)
        raw[random.randint(0, len(raw)) :] = other[random.randint(0, len(other)) :]
    for _ in range(random.randint(1, 4)):
        at = random.randint(0, len(raw))
        raw[at : at + random.choice([0, 1, 1, 1])] = random.randbytes(random.choice([0, 1, 1, 1, 2]))
    return bytes(raw)


def main(target: str, folder: str, count: str) -> None:
    logging.disable()
    corpus, random = [path.read_bytes() for path in sorted(Path(folder).iterdir())], Random(0)
    for number in range(len(corpus) + int(count)):
        raw = corpus[number] if number < len(corpus) else _mutant(corpus, random)
        try:
            TARGETS[target](raw)
        except Exception:
            print(f"input {number} fails: {raw.hex()}", file=sys.stderr)
            raise


if __name__ == "__main__":
    main(*sys.argv[1:])
