"""`bounds`: the least redundancy that any code needs, beside the construction's and our frames'."""

from contextlib import suppress
from math import log2, prod
from typing import TYPE_CHECKING, Any

from ..config import Config
from ..errors import ConfigError
from ..kernels.sums import binary_moduli, label_moduli
from . import options
from .options import Arguments, Commands, UsageError

if TYPE_CHECKING:
    from fractions import Fraction

_SIZES = [(2, 480), (2, 2016), (2, 8160), (256, 29), (256, 219), (256, 985)]  # frames of 64, 256 and 1024 bytes


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "bounds", _bounds, "set the least possible redundancy beside ours")
    parser.add_argument(
        "-n", "--n", "--length", dest="n", type=int, help="symbols in a word (default: some frame sizes)"
    )
    parser.add_argument("--q", "--alphabet", dest="q", type=int, help="values of a symbol, 2 to 256 (2)")
    parser.add_argument("-s", "--s", "--substitutions", dest="s", type=int, default=1, help="besides the deletion (1)")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def _frame_redundancy(n: int, q: int) -> int | None:
    """All the bits that a frame spends around a word of this length, if there is such a frame."""
    modes = {2: ("bit", [n // 8 + 4] if n % 8 == 0 else []), 256: ("byte", range(n + 1, n + 64))}
    mode, block_sizes = modes.get(q, ("", []))
    for block_size in block_sizes:
        with suppress(ConfigError):
            payload = Config(mode, block_size).payload_size
            if q == 2 or payload == n:
                return 8 * (block_size - payload)
    return None


def _row(n: int, q: int, s: int) -> dict[str, Any]:
    from ..codes import bounds

    if s != 1 and q != 2:
        raise ValueError("for s other than 1, bounds are known for q = 2 only")
    candidates = {
        "single_weight_sum": (s == 1, bounds.single_weight_sum, q),
        "single_bound": (s == 1, bounds.single_bound, q),
        "binary_weight_sum": (q == 2, bounds.binary_weight_sum, s),
        "binary_bound": (q == 2, bounds.binary_bound, s),
    }
    sizes, refusals = {}, []
    for name, (applies, bound, parameter) in candidates.items():
        try:
            if applies:
                sizes[name] = bound(n, parameter)
        except ValueError as error:
            refusals.append(error)
    if not sizes:
        raise refusals[0]
    return {
        "q": q,
        "n": n,
        "s": s,
        "least": max(bounds.least_redundancy(n, q, min(sizes.values())), 0),
        "construction": log2(prod(binary_moduli(n) if q == 2 else label_moduli(n, q))) if s == 1 else None,
        "frame": _frame_redundancy(n, q) if s == 1 else None,
        "largest_code": {name: _decimal(size) for name, size in sizes.items()},
    }


def _decimal(size: "Fraction") -> str:
    """Such numbers outgrow a float."""
    return f"{float(size):.3f}" if size < 1e12 else f"2^{log2(size.numerator) - log2(size.denominator):.2f}"


def _bounds(args: Arguments) -> int:
    import json

    wanted = [(2 if args.q is None else args.q, args.n)]
    if args.n is None:
        wanted = [(q, n) for q, n in _SIZES if args.q in (None, q) and (args.s == 1 or q == 2)]
        if not wanted:
            raise UsageError("give the length too, as in -n 100")
    try:
        rows = [_row(n, q, args.s) for q, n in wanted]
    except ValueError as error:
        raise UsageError(str(error)) from None
    if args.json:
        print(json.dumps(rows, indent=1))
        return 0
    print("Redundancy in bits, for one deletion and s substitutions. A frame also has a tag, an address and a CRC.")
    print(f"{'q':>4} {'n':>6} {'s':>2} {'least possible':>15} {'construction':>13} {'whole frame':>12}")
    for row in rows:
        least, construction, frame = (
            "-" if row[key] is None else f"{row[key]:.1f}" for key in ("least", "construction", "frame")
        )
        print(f"{row['q']:4} {row['n']:6} {row['s']:2} {least:>15} {construction:>13} {frame:>12}")
    if args.n is not None:
        print("No code has more words than:")
        for name, size in rows[0]["largest_code"].items():
            print(f"  {size:>14}  {name.replace('_', ' ')}")
    return 0
