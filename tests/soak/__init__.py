"""A soak: runs race one another, a writer and two readers, and some are killed. Run it as `python -m tests.soak`.

source.py    the states that the source goes through, and what each model draws from each
runs.py      one run, in a process of its own, and the harm done to it
traffic.py   the writer and the readers
ledger.py    what the history says was published, held against what was read
tidiness.py  what has to be there after a round, and what must not
rounds.py    one round, from its plan to its checks
"""
