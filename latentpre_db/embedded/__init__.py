"""A private PostgreSQL server, from the binaries that the extra [embedded] installs."""
