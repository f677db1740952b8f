"""The release, and the wire format that it reads and writes."""

VERSION = "1.1.0"
FORMAT_VERSION = 1
