# A serial line that runs both ways. What cannot be repaired is sent again, so nothing is lost.
# Parity is sent only while the link is noisy enough for it to pay.
mode: byte
block_size: 512
parity: 2
group: 16
on_loss: raise
retransmit: true
