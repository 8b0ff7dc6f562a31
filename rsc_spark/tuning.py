"""The heuristic constants of the search and the engines, each with its reason. No value can change a result.

*Work* counts events scanned, so it does not depend on the machine. A thread does about 2**29 of it in a second.
"""

from __future__ import annotations

from typing import NamedTuple

# ---- Moving data

# A partition has about this many events. A worker cleans one at a time, in some 200 MB.
PARTITION_EVENTS = 2_000_000
# A small input is still divided among the cores, as long as each gets this many events.
MIN_PARTITION_EVENTS = 60_000
# With at most this many partitions for each core, all cores get the same number, so that none waits for a last one.
FEW_PARTITIONS_PER_CORE = 8
# A task gathers this many events before it divides them among the partitions. More make fewer and larger packs.
CHUNK_EVENTS = 1_000_000
# Among more partitions than this, the packs would be so small that it is cheaper to shuffle twice: first among at
# least this many relays, each of which serves a share of the partitions.
MAX_DIRECT_PARTITIONS, MIN_RELAYS = 1024, 256
# A block has at most this many events, or fewer if `task_memory` asks for that. Larger blocks shuffle fewer sums,
# and smaller ones stay in the processor's cache.
BLOCK_EVENTS = 1_200_000
# In process, a database is pruned in blocks of at least this many events. Smaller ones are not worth a thread.
MIN_THREAD_BLOCK_EVENTS = 500_000
# Threads match rules against blocks this small, so that Ctrl-C is noticed soon and all threads finish together.
MATCHING_EVENTS, MATCHING_PARTITIONS_PER_THREAD = 50_000, 4
# The driver adds up partial sums of this many bytes itself, because a shuffle would take longer than they do.
MAX_BYTES_REDUCED_ON_DRIVER = 2**25
# Otherwise a reducer adds up this many cells at a time, and there is one for every few partitions or for each core.
CELLS_PER_SUM, PARTITIONS_PER_REDUCER = 2**18, 4
# The blocks report their items' totals as they are cleaned, which saves a round, if that is at most this many rows.
MAX_PREVIEWED_ITEMS = 2**21
# A cluster's driver searches a smaller sample for `discover` itself, which takes less time than the dozen jobs would.
MIN_EVENTS_TO_SPREAD_DISCOVERY, DISCOVERY_TASKS_PER_CORE = 200_000, 2
# A reducer sorts about this many delays.
DELAYS_PER_PARTITION = 2**22
# A rule takes about this much of `task_memory`, and this much for each item, as an Arrow row and in a prefix tree.
BYTES_PER_RULE, BYTES_PER_RULE_ITEM = 40, 12
# Up to this many rules are finished on the driver. That takes fewer jobs, and their frame depends on nothing else.
MAX_SMALL_RESULT = 50_000
# The driver keeps up to about this many rules under top_k, or where Spark refuses to persist them.
MAX_RULES_ON_DRIVER = 2_000_000

# ---- Spark

# A cluster that may grow without a known limit is planned for at least this many cores.
CORES_IF_UNKNOWN = 16
# Over Spark Connect a larger value is uploaded, since it would otherwise be sent again with the plan of each job.
MAX_BYTES_IN_PLAN = 2**20
# A table this short becomes part of a frame's plan, so that reading it needs no Python worker.
MAX_ROWS_IN_PLAN = 5000
# A large value is uploaded in rows of this size, well below the 128 MB that serverless compute allows.
BYTES_PER_UPLOADED_ROW = 2**24
# Serverless compute gives a task 1 GB, and this keeps a worker's peak well below that.
SERVERLESS_TASK_MEMORY = 48 * 2**20
# A worker frees a shared value that no task has asked for in this time, as Spark reuses workers for other jobs.
SECONDS_IN_WORKER_CACHE = 3.0
# With a checkpoint, a round is saved in this many waves. With 4 tasks for each core, a wave has 2 for each.
WAVES_PER_ROUND = 2

# ---- Pruning items

# The paper removes items until none fails, which can take a round for each. Its variants do so here too, in process.
# The default one stops when a round removes less than `Costs.share_worth_pruning`, because the search prunes again.
# Beyond this length, the bounds from pairs of items rarely remove anything.
MAX_LENGTH_FOR_PAIRS = 12
# An item is worth a column of the pair matrix if its value is this share of what each item of a rule must bring.
SHARE_OF_PARTNER = 0.75
# A cluster's driver takes a database of at most this many events at once, which is quicker than a round for its pairs.
MAX_EVENTS_BEFORE_PAIRS = 2**20
# The pair matrix takes at most 32 MB.
MAX_PAIR_CELLS = 2**22
# The driver tests the pairs of this many entries in place. Beyond that they leave the cache, and the matrix is quicker.
MAX_ENTRIES_IN_PLACE = 2**21
# In place, items get harder to remove as their value rises, so the test ends when this many in a row have been kept.
MAX_KEPT_IN_A_ROW = 24
# Its kernel returns to Python after it has added to this many cells.
PAIR_CELLS_BETWEEN_PAUSES = 2**26

# ---- The buffers of the ordered search

# The kernel returns to Python after this much work, so that Ctrl-C and a raised threshold are noticed soon.
WORK_BETWEEN_PAUSES = 2**23
# The kernel returns when it has found about this many patterns.
FOUND_BUFFER = 2**15
# The arena starts with room for twice the events of the largest first item, up to this many. Only the part that is used
# takes memory, and it grows when the kernel asks.
FIRST_ARENA = 2**24
# The nodes of a branch's prefix stay in the arena for the next branch. Past both of these, each overwrites its parent.
DEPTH_ALWAYS_KEPT, EVENTS_KEPT_OPEN = 8, 2**19
# Once the path holds more events than this, a last child overwrites its parent. That is slower, but it keeps a long
# chain of only children from filling the memory.
OVERWRITE_PARENT_ABOVE = 2**18
# Under max_span, a search starts with room for this many ends. One node may have the second number, which is 1 GB,
# however small the database is.
FIRST_SPAN_ENDS, MAX_SPAN_ENDS = 2**16, 2**25
# Matching has room for this many more ends at each event, up to this many in all. If that is too little, it follows
# fewer starts at a time.
SPARE_MATCHES_PER_EVENT, MAX_SPARE_MATCHES = 15, 2**22
# A node that needs a larger matrix than this skips the fine sieve.
MATRIX_CELLS = 2**21
# An arena's table has this many cells. A node that finds no room there uses item lists instead.
TABLE_CELLS = 2**23
# The matrix and the table grow with every this many events. Without them a large database takes twice as long.
EVENTS_PER_SIZE_CLASS = 2**21
# The rules of one batch hold about this many items in all.
BATCH_ITEMS = 2**21

# ---- Expanding a node of the ordered search

# Reading the votes of this many items takes as long as listing the item of one event.
ITEMS_SCANNED_PER_EVENT = 16
# Fewer events than this are quicker to copy than to put through the fine sieve.
MIN_EVENTS_TO_REFINE = 64
# A node takes the vertical form if that compares at most this many pairs of cells for each of its events.
CELL_PAIRS_PER_EVENT = 200
# Reach counts as short if it covers less than this share of the suffixes.
SHORT_REACH = 0.25

# The rest of this section is compiled into the kernels, so a change while a process runs has no effect.

# With more cells than this for each event, a table costs more to fill than it saves.
MAX_TABLE_CELLS_PER_EVENT = 16
# With more cells than this for each event of the suffixes, the fine sieve's matrix costs more than it saves.
MAX_MATRIX_CELLS_PER_EVENT = 32
# The bound by column is used only if at most this many items may follow.
MAX_LENGTH_BY_COLUMN = 8
# Testing this many cells of that matrix takes about as long as scanning one event.
CELLS_PER_WORK = 2
# This many operations on vectors take about as long as scanning one event.
VECTORS_PER_WORK = 2
# The scans that read each cell of a vertical node once take as long as comparing this many more columns.
COLUMNS_OF_OVERHEAD = 24
# Apart from its scans, the sieve of a vertical node costs this much work.
WORK_PER_VERTICAL_SIEVE = 40
# Apart from its scans, a vertical node costs this much work.
WORK_PER_VERTICAL_NODE = 80
# Under top_k, this many children of a node are visited best first. The first few raise the threshold the most.
SORTED_CHILDREN = 8
# Loading a child's occurrence record starts this many records before it is written.
OCCURRENCES_AHEAD = 3
# Loading an event of the parent starts this many events before it is copied.
EVENTS_AHEAD = 16
# Loading a suffix starts this many suffixes before it is read.
SUFFIXES_AHEAD = 6

# ---- Planning tasks


class Costs(NamedTuple):
    """What differs between threads, on which a round costs nothing, and a cluster, on which it is a job."""

    tasks_per_core: int
    # Anything cheaper does not get a task of its own.
    min_task_cost: int
    # A task hands back its unfinished branches after this much work at first. It doubles with each round.
    first_budget: int
    # A round of splitting is worth its delay only if some child costs this many times `min_task_cost`.
    splitting_threshold: int
    # Starting a round takes as long as this much work. A smaller pass of top_k runs on the driver.
    round_work: int
    # Pruning items is repeated if its last round removed this share of what was left.
    share_worth_pruning: float


ON_THREADS = Costs(16, 2**20, 2**26, 8, round_work=0, share_worth_pruning=0.02)
ON_CLUSTER = Costs(4, 2**23, 2**31, 64, round_work=2**27, share_worth_pruning=0.3)
# A task's first budget is at least this much for each event, since handing back means reaching its prefixes again.
FIRST_BUDGET_PER_EVENT = 64
# With a checkpoint the budget doubles only up to a few minutes, which is then the most that a lost driver costs.
LAST_CHECKPOINTED_BUDGET = 2**35
# A task hands back after its share of `max_rules`, so that the driver can stop a runaway search, but not before this.
MIN_RULE_ALLOWANCE = 100_000
# Where the driver filters the rules, a wave's tasks hand back after about this many in all. It measures fewer at once.
UNFILTERED_RULES, RULES_MEASURED_AT_ONCE = 2**20, 2**17
# Tasks whose projected databases are smaller than this share a partition, since Spark spends some 50 ms on each.
SHIPPED_EVENTS_PER_PARTITION = 1_000_000
# Expanding a prefix scans its projected database about this many times.
SCANS_TO_EXPAND = 8
# Each round of splitting is a delay for all cores, and the tasks' budgets catch what it misses.
MAX_SPLITTING_ROUNDS = 6
# A round of splitting takes every child that costs more than this many shares, or more than a core's work if less.
SHARES_TO_SPLIT = 1.5
# The planner does not know the cores. It assumes that this many tasks can run at once, and that beyond that number
# each core runs several in turn, up to the second number.
CORES_WITH_ONE_TASK, MAX_TASKS_PER_CORE = 64, 4
# A task hands back after this many shares of the estimated cost of its round.
SHARES_PER_BUDGET = 2
# Handing back is worth another round only after this much work, and after this many times `min_task_cost`.
MIN_BUDGET, MIN_TASK_COSTS_PER_BUDGET = 2**23, 64
# What is handed back has proved costlier than it looks. So it gets this many tasks for each task that handed back, or
# for each budget's worth of its estimated cost if that gives more.
TASKS_PER_LEFTOVER = 8
# When the total work is limited, one task may use this many times its even share.
UNEVENNESS = 4

# ---- Count distribution

# A round has at most this many nodes, alive items and votes from one block, unless it is a single node. The deepest
# nodes go first, so these also bound what waits on the driver, by about one round's survivors for each level.
MAX_NODES_PER_ROUND, MAX_ITEMS_PER_ROUND, MAX_VOTE_CELLS = 2**15, 2**20, 2**25
# Tasks are run as soon as this many children and alive items wait for them.
MAX_WAITING = 2**20
# A reducer adds up this many cells at a time, which takes a few megabytes.
MEASURES_PER_CHUNK, VOTES_PER_CHUNK = 2**16, 2**21
# A node is measured again if the last round left at most this share of its items, or of its children.
SHARE_WORTH_MEASURING_AGAIN = 0.6
# A node is voted on while it is first measured if all blocks have at most this many cells for each of its events.
EAGER_VOTE_CELLS_PER_EVENT = 16
# Votes are rounded so coarsely that all blocks together can lose one part in this many of a threshold. Nearly all then
# round to zero and compress away, and the test allows for the loss. The bound by column is a sum, so it is finer.
VOTE_RESOLUTION, COLUMN_RESOLUTION = 8, 48
# The rest weighs rounds against shipping, in events shipped. One block's votes for this many cells cost one event.
VOTE_CELLS_PER_EVENT = 16
# Each child that is voted on costs this much on the driver.
CHILD_COST = 64
# The rounds of one level project a node again. This is what that costs for each of its events.
REPROJECTION_COST = 0.4
# Shipping takes as long as this many rounds: one to select the data, and one to move and search it.
ROUNDS_TO_SHIP = 2
# The rounds of one level cost this much however few nodes they have, and this much more for each event in the blocks.
LEVEL_COST, LEVEL_COST_PER_EVENT = 2**20, 0.25

# ---- The first threshold of top_k

# The warm start takes the most valuable items until they have the first share of the events, and then until they are
# WARM_MIN_ITEMS or have the second share. On real data the best rules are mostly made of them.
WARM_SHARES_OF_EVENTS, WARM_MIN_ITEMS = (0.07, 0.15), 16
# It searches them for this much work for each event of the whole database.
WARM_WORK_PER_EVENT = 10
# It starts with rules this short, because a search of any length may use up its work below the first item.
WARM_LENGTH = 3
# If twice the items raise the threshold by more than this factor, then all items will raise it much further.
MAX_RISE_OF_GOOD_START = 1.7
# A dive is for long rules. For shorter ones, the search itself reaches the leaves soon enough.
MIN_LENGTH_FOR_DIVING, DIVES = 16, 8
# On a larger database than this, mining a sample and measuring its rules is quicker than the warm start.
MAX_WARM_START_EVENTS = 2**23
# The sample has this many events, or this share of them if that is more, as far as `task_memory` allows.
SAMPLE_EVENTS, SAMPLE_SHARE = 500_000, 0.005
# It is searched for some seconds at most.
SAMPLE_WORK = 2**30
# It gives this many times k candidates, since some fail on all of the data, but no more than a driver measures quickly.
CANDIDATES_PER_RULE, MAX_CANDIDATES = 3, 300_000

# ---- The passes of top_k

# The bounds are chosen so that each pass does about this many times the work of the one before.
WORK_GROWTH = 4
# The work is assumed to rise at least with this power of the factor by which the bound falls.
MIN_WORK_EXPONENT = 2
# A pass gives up when it has done this many times the work of the last finished pass.
GIVE_UP_FACTOR = 6
# If the k-th best utility is estimated to be within two steps, the next bound is a little below it. The margin grows
# with the distance.
BOUND_MARGIN, BOUND_MARGIN_EXPONENT = 0.92, 1.25
# Each bound is the previous one times a factor in this range. The work can rise a hundredfold within one per cent.
MIN_BOUND_STEP, MAX_BOUND_STEP = 0.25, 0.998
# Pruning and laying out the database for a pass costs about this much work for each event, and at least this much.
PASS_WORK_PER_EVENT, MIN_PASS_WORK = 16, 2**16
# A pass gets its work once more if less than this share of it seems to be left, until that estimate has proved wrong.
SHARE_WORTH_FINISHING = 0.5
# The database is pruned again when the threshold has risen by this factor. A pass that gives up after such a rise has
# found good rules, and becomes the main search.
RISE_WORTH_PRUNING = 1.2
# The passes do the first share of the main search's work, and the second once its start has proved poor.
MINOR_SHARE, MAJOR_SHARE = 1 / 10, 2
# A threshold that looked good was poor after all if it rises by this factor.
RISE_OF_POOR_START = 2
# Fewer rules than this say nothing of where the k-th lies.
MIN_RULES_TO_EXTRAPOLATE = 10
# A task reports its best utilities in at most this many entries, however large k is.
SKETCH_POINTS = 1024
# This many patterns beyond k are collected before those that are not among the best are dropped, which takes a sort.
PATTERNS_HELD = 2**18

# ---- The time budget

# An attempt that skips lengths may use this share of the time that is left, so that those lengths can still be tried.
SHARE_FOR_SKIPPING = 0.3
# If one more item multiplies the work by less than this, the limit hardly binds, and the search is tried without it.
FLAT_GROWTH = 1.15
