"""The Reed-Solomon coding that headers, compact frames and the columns of a parity group share."""
