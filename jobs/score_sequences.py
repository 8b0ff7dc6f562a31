"""Recommend next items for every sequence of a table, on Spark. It takes the flags of `rsc-spark recommend`:

    jobs/submit conf/cluster.conf jobs/score_sequences.py RULES INPUT... -o OUT -k 5

The driver and the executors need rsc-spark installed; see docs/clusters.md.
"""

import sys

from rsc_spark.cli import main

if __name__ == "__main__":
    main(["recommend", "--engine", "spark", *sys.argv[1:]])
