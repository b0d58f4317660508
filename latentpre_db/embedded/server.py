"""A private PostgreSQL server: in a folder of its own, reachable only through a Unix socket in that folder.

The launcher that comes with the embedded binaries adds a system user and opens up parent folders when it is root.
This one changes nothing outside its own folder.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from latentpre_db.embedded.binaries import copy_if_embedded, find_binaries, unprivileged_account
from latentpre_db.errors import LatentPreError

SUPERUSER = "postgres"
# A socket's path may be about 100 bytes long, and the folder and the socket's name take 45 of them.
_LONGEST_PARENT = 50


class Server:
    """A server made from the programs in `binaries`, or by default from those of `find_binaries`."""

    def __init__(self, binaries: Path | None = None, *, own_copy: bool = False) -> None:
        self._account = unprivileged_account()
        self.binaries = binaries or find_binaries()
        self.folder = Path(tempfile.mkdtemp(prefix="latentpre-", dir=_parent_folder(bool(self._account))))
        self.data = self.folder / "data"
        # The account that runs the server may not be able to reach root's Python packages.
        if self._account or own_copy:
            self.binaries = copy_if_embedded(self.binaries, self.folder)
        if self._account:
            for path in (self.folder, *self.folder.rglob("*")):
                os.chown(path, self._account["user"], self._account["group"], follow_symlinks=False)

    def dsn(self, user: str = SUPERUSER, database: str = "postgres") -> str:
        return f"postgresql://{user}@/{database}?host={quote(str(self.folder))}&port=5432"

    def start(self, settings: Mapping[str, str] | None = None) -> None:
        """Create the cluster and start it. If that fails, nothing is left behind."""
        try:
            self._run("initdb", "-U", SUPERUSER, "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
            chosen = {
                "listen_addresses": "",
                "port": "5432",
                "unix_socket_directories": str(self.folder),
                **(settings or {}),
            }
            with (self.data / "postgresql.conf").open("a") as file:
                file.writelines("{} = '{}'\n".format(name, value.replace("'", "''")) for name, value in chosen.items())
            self._run("pg_ctl", "start", "--wait", "--log", str(self.folder / "server.log"))
        except BaseException:
            self.remove()
            raise

    @contextmanager
    def running(self, settings: Mapping[str, str] | None = None) -> Iterator["Server"]:
        self.start(settings)
        try:
            yield self
        finally:
            self.remove()

    def remove(self) -> None:
        """Stop the server and delete its folder."""
        try:
            if (self.data / "postmaster.pid").exists():
                self._run("pg_ctl", "stop", "--wait", "--mode=fast")
        finally:
            # A server that was killed leaves its pid file, and cannot be stopped.
            shutil.rmtree(self.folder)

    def stop_command(self) -> str:
        """Return a shell command that does what `remove` does."""
        process = (self.data / "postmaster.pid").read_text().split()[0]
        pid_file, folder = (shlex.quote(str(path)) for path in (self.data / "postmaster.pid", self.folder))
        return f"test -e {pid_file} && kill -INT {process}; while test -e {pid_file}; do sleep 1; done; rm -r {folder}"

    def _run(self, program: str, *arguments: str) -> None:
        done = subprocess.run(
            [self.binaries / program, "-D", self.data, *arguments],
            cwd=self.folder,
            env={name: value for name, value in os.environ.items() if not name.startswith("PG")} | {"LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
            **self._account,
        )
        if done.returncode:
            log = self.folder / "server.log"
            said = done.stderr + (log.read_text()[-1000:] if log.exists() else "")
            raise LatentPreError(
                "private_server", f"the private server's {program} failed; use your own with --dsn\n  {said.strip()}"
            )


def _parent_folder(for_another_user: bool) -> str:
    parent = Path(tempfile.gettempdir()).resolve()
    closed = for_another_user and any(not folder.stat().st_mode & 0o001 for folder in (parent, *parent.parents))
    plain = quote(str(parent)) == str(parent)
    return str(parent) if plain and not closed and len(str(parent)) <= _LONGEST_PARENT else "/tmp"
