"""The blocks of a stored file: their entries in a signature, their repair, and the rolling search for them."""
