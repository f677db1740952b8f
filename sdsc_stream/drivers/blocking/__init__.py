"""Runs a connection over a carrier, for programs whose calls block. Start at `driver`.

`sender` and `listener` are its two halves, and `closing` has the rules for leaving each kind of line. `forks` lets
several processes share a stream, and `exits` sees to links that are still open when a process ends.
"""
