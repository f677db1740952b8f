# UARTs and USB serial adapters, which lose whole bytes, and now and then a 64-byte packet.
# Its short frames keep the delay low. Where delay does not matter, `sdsc plan` finds cheaper settings.
mode: byte
block_size: 512
parity: 2
group: 16
on_loss: raise
