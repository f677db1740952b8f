"""Repairs the failed frames of a parity group from what is left of them, when they are too many to rebuild.

A frame with a few edits is still almost all right. Each column of its group is a Reed-Solomon word, so the other
frames can point out its errors, once it is known how far each frame has drifted.

1. `tracker` sits between the scanner and the assembler. It notes good and failed frames, and sees when a group is
   complete. `budget` bounds the work that it may ask for, and `tally` counts the results.
2. `layout` works out which frames belong to the group and where, and fills in those that left no header.
3. `repair` has the kernels run a beam search along the columns, and lets each frame's own checks judge the result.
   `seeds` finds the whitening of a frame whose header is gone.

docs/mathematics.md explains the method, and docs/guarantees.md its budget.
"""
