"""Sends a batch of files to a receiver that has old copies of them. It knows no names, and opens no file."""
