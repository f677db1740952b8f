# A demodulator's bit stream, with clock slips, flipped bits and short fades.
mode: bit
block_size: 256
parity: 4
group: 16
on_loss: raise
