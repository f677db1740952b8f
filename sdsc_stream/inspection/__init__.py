"""What happened to a captured wire, and why."""
