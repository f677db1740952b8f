# UARTs and USB serial adapters, which lose whole bytes, and now and then a 64-byte packet.
mode: byte
block_size: 512
parity: 2
group: 16
on_loss: raise
