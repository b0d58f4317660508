"""A process that keeps a server for another. It removes the server when that one says so, or dies in any way.

Its argument is the folder of PostgreSQL's programs.
It prints the server's folder and DSN as one line of JSON, and then waits for its input to end.
"""

import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from latentpre_db.embedded.server import Server
from latentpre_db.errors import LatentPreError

# Nothing on this server has to survive a crash.
_SETTINGS = {"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off"}


def main() -> None:
    # The fork takes it out of its owner's process tree, which may be killed as a whole, as joblib's workers are.
    if os.fork():
        os._exit(0)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with suppress(BrokenPipeError, KeyboardInterrupt):
        try:
            with Server(Path(sys.argv[1])).running(_SETTINGS) as server:
                _say({"dsn": server.dsn(), "data": str(server.data)})
                os.read(sys.stdin.fileno(), 1)
        except LatentPreError as error:
            _say({"error": str(error)})


def _say(record: dict[str, str]) -> None:
    os.write(sys.stdout.fileno(), json.dumps(record).encode() + b"\n")


if __name__ == "__main__":
    main()
