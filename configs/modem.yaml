# An audio or radio modem that delivers bytes, about one in a hundred of them wrong.
mode: byte
block_size: 1024
parity: 8
group: 44
on_loss: raise
