"""Finding frames in a damaged wire, and repairing each by its own code."""
