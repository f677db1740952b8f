"""One end of a link, with no I/O and no clock."""
