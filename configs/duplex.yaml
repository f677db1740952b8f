# A serial line that runs both ways. What parity cannot repair is sent again, so nothing is lost.
mode: byte
block_size: 512
parity: 2
group: 16
on_loss: raise
retransmit: true
