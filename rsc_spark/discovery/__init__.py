"""Finding the rules that beat chance. docs/discover.md states the method.

`pipeline/discover.py` has the order of the steps. `splitting` divides the sequences, and `screening` and `candidates`
choose rules on one half. `rule_tester` tests them on the other, with `baselines` and `significance`, and `near_copies`
thins out those that pass. The compiled counting is in `matching/`.
"""
