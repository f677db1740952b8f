# Short messages, and radios with small packets. A full frame fits a LoRa packet of 58 bytes, and holds 41.
mode: compact
block_size: 58
parity: 0
group: 16
on_loss: raise
