"""The compiled depth-first search (the paper's Section 4). Its kernels allocate nothing.

Read `layout` first: it defines the terms and every buffer.

- `root` lays out the database with `root_events`. `depth_first` owns one thread's `buffers`, and calls the kernel.
- `srt_growth` is the main loop, and produces the rules of each pattern.
- `expansion` expands one node, by calling the next five entries in order.
- `sieve` and `fine_sieve` choose the items that are copied into the node's projected database.
- `projection` copies their events.
- `pruning` deletes items by the upper bounds of `bounds`, or of `plain_bounds` on plain data.
- `indexing` records which items follow each event, for the sieve one level down.
- `children` lists the extensions that are left.
- `vertical` and `vertical_pruning` do all of that for the dense nodes of plain data, in a form of their own.
- `spans` projects under max_span, and `bit_masks` turns masks into lists of indices.
"""
