# The place of a view or trail in its sender's stream. The sender repeats each until a Receipt covers it.

uint64 sender    # drawn when the sending process starts
uint64 sequence  # counts that sender's views and trails together, from 0
uint64 oldest    # the lowest sequence number that the sender can still repeat
