"""Finds the command among the arguments, so that options may come before it.

The command is the first word that is neither an option nor an option's value. So in `sdsc -o plan notes.txt`
there is none. A file that is named like a command is written ./plan, or put after --.
"""

import argparse
from collections.abc import Callable, Iterable


def _takes_next_word(word: str, takes_value: dict[str, bool]) -> bool:
    if word in takes_value:
        return takes_value[word]
    if word.startswith("--"):  # an abbreviation, or --name=value, which matches nothing
        matches = [takes for name, takes in takes_value.items() if name.startswith(word)]
        return bool(matches) and all(matches)
    # Short flags written together. The first that takes a value takes the rest of the word, if there is any.
    letters = [takes_value.get(f"-{letter}", False) for letter in word[1:]]
    return letters[-1] and not any(letters[:-1])


def first_operand(words: list[str], parsers: Iterable[argparse.ArgumentParser]) -> int | None:
    """The index of the first word before any -- that is no option of these parsers, and no value of one."""
    takes_value = {
        name: action.nargs != 0 for parser in parsers for action in parser._actions for name in action.option_strings
    }
    is_value = False
    for index, word in enumerate(words):
        if word == "--":
            break
        if is_value:
            is_value = False
        elif word.startswith("-") and word != "-":
            is_value = _takes_next_word(word, takes_value)
        else:
            return index
    return None


def parse_with_files(
    parser: argparse.ArgumentParser, words: list[str], check: Callable[[str], None] = lambda word: None
) -> argparse.Namespace:
    """Options and `files` may come in any order, and every word after -- is a file.

    `check` may refuse each of the words before that which the parser does not know as an option.
    """
    end = words.index("--") if "--" in words else len(words)
    args, unknown = parser.parse_known_intermixed_args(words[:end])
    for word in (*unknown, *args.files):  # argparse takes -9 for a number, and so for a file
        check(word)
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    args.files += words[end + 1 :]
    return args
