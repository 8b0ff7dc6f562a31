"""Searching a database that is spread over blocks, by sending prefixes to the data (count distribution).

Every figure that the search tests is a sum over sequences. So in each round the blocks add up their parts of the sums
for a frontier of prefixes, and only what passes the thresholds goes on to the next round. Data moves only for the
subtrees where that is estimated to be cheaper than more rounds.

- `frontier` holds the nodes of a round, and flattens them for the kernel.
- `block_scan` runs the kernel in `frontier_scan` over one block.
- `partial_sums` adds up the blocks' sums and tests them.
- `shipping` estimates when to move data, and packs the projected databases that move.
- `rounds` decides what each round does. `pipeline/counting.py` runs the rounds.
"""
