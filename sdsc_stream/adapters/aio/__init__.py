"""What a program holds on an event loop: a `transport` for protocols, and on top of it a `reader` and a `writer`."""
