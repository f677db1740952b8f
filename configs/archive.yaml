# Files at rest and on tape. Any 12 KiB of a group may be destroyed, such as three disk sectors.
mode: byte
block_size: 4096
parity: 4
group: 64
on_loss: raise
