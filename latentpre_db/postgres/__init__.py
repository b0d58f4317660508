"""Every SQL statement. This level has the connection, names and types that the folders below share."""
