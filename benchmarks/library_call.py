"""Time a repair as a library call, after one that has loaded every module. It runs under any release."""

import json
import sys
import time

from latentpre_db import repair

dsn, table, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
repair(dsn, table, output="warming", dry_run=True, **options)
start = time.perf_counter()
result = repair(dsn, table, output="repaired", **options)
print(json.dumps(result.to_dict() | {"call": time.perf_counter() - start}))
