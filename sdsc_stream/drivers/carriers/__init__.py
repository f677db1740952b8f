"""The lines that the blocking driver runs over. Each knows how to wait for its line, and which errors are its own."""
