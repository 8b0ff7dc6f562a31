"""Mine rules on Spark. It takes the flags of `rsc-spark mine`:

    jobs/submit conf/cluster.conf jobs/mine_rules.py INPUT... -o OUT --top-k 100 --min-support 30 --max-length 4

The driver and the executors need rsc-spark installed; see docs/clusters.md.
"""

import sys

from rsc_spark.cli import main

if __name__ == "__main__":
    main(["mine", "--engine", "spark", *sys.argv[1:]])
