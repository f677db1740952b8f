"""The Reed-Solomon code that protects a byte-mode header."""
