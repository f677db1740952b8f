"""`bounds`: the least redundancy that any code needs, beside the construction's and our frames'."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from . import options
from .options import Arguments, Commands, UsageError

if TYPE_CHECKING:
    from fractions import Fraction

    from ..lab.redundancy import Redundancy

# The q and n of the words in frames of 64, 256 and 1024 bytes: in bit mode, and then in byte mode.
_SIZES = [(2, 480), (2, 2016), (2, 8160), (256, 29), (256, 219), (256, 985)]
_AS_A_POWER_FROM = 1e12  # larger numbers are shown as powers of two

_BOUNDS_HELP = """Compare our redundancy with the least that any code needs. Redundancy is the number of bits that a
code adds to a message. The table is for codes that correct one deletion and some substitutions in each word.

  sdsc bounds
  sdsc bounds -n 1000 -q 256"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "bounds", _bounds, _BOUNDS_HELP, quiet=False)
    parser.add_argument("-n", "--n", type=int, help="symbols in a word (default: some frame sizes)")
    parser.add_argument("-q", "--q", type=int, help="values of a symbol, 2 to 256 (default: 2)")
    parser.add_argument("-s", "--s", type=int, default=1, help="substitutions besides the deletion (default: 1)")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")


def _decimal(size: "Fraction") -> str:
    from ..codes.bounds import log_size

    return f"{float(size):.3f}" if size < _AS_A_POWER_FROM else f"2^{log_size(size):.2f}"


def _print_table(rows: list["Redundancy"]) -> None:
    print("Redundancy in bits, for one deletion and s substitutions. A frame also has a tag, an address and a CRC.")
    print(f"{'q':>4} {'n':>6} {'s':>2} {'least possible':>15} {'construction':>13} {'whole frame':>12}")
    for row in rows:
        least = f"{row.least:.1f}{'' if row.least_is_proved else ' (unproved)'}"
        construction = "-" if row.construction is None else f"{row.construction:.1f}"
        print(f"{row.q:4} {row.n:6} {row.s:2} {least:>15} {construction:>13} {row.frame or '-':>12}")
    if len(rows) == 1:
        print("Bounds on a code's number of words:")
        for name, size in rows[0].largest_code.items():
            caveat = " (unproved)" if name.startswith("binary") else ""
            print(f"  {_decimal(size):>14}  {name.replace('_', ' ')}{caveat}")


def _bounds(args: Arguments) -> int:
    import json

    from ..lab.redundancy import compare

    if args.n is not None:
        wanted = [(2 if args.q is None else args.q, args.n)]
    else:  # only binary codes have bounds for other than one substitution
        wanted = [(q, n) for q, n in _SIZES if args.q in (None, q) and (args.s == 1 or q == 2)]
        if not wanted:
            raise UsageError("give the length too, as in -n 100")
    try:
        rows = [compare(n, q, args.s) for q, n in wanted]
    except ValueError as error:
        raise UsageError(str(error)) from None
    if args.json:
        print(json.dumps([asdict(row) for row in rows], indent=1, default=_decimal))
    else:
        _print_table(rows)
    return 0
