"""Brings a file or a tree up to date over a link that works in both directions. docs/format.md has the protocol."""
