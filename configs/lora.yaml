# Slow half-duplex packet radios, with nothing lost. A full frame fits a LoRa packet of 58 bytes.
# Parity is sent only while the link is noisy enough for it to pay.
mode: compact
block_size: 58
parity: 2
group: 16
on_loss: raise
retransmit: true
half_duplex: true
link_timeout: 5 minutes
