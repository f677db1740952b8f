"""Measurements and long runs. Each has a make target, and writes its figures into docs/."""
