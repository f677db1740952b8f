"""Parity in a file of its own, which protects any stored file and leaves it as it is.

A sidecar holds the file's signature, and erasure shards. The signature finds each block after any shift, and its label
repairs two edits in it. The shards rebuild the blocks that are past that.

    grid          which blocks share their shards
    parity        making shards, and rebuilding blocks from them
    layout        how much of the sidecar goes to what
    records       its bytes, for `writing` and `reading`
    tables        the signature in it
    hashing       the file's hash, on several `threads`
    damage        which blocks of a file are bad, and the file as it should be
    examination   what to tell the user, and when to replace the file
"""
