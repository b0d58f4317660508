"""One file for each command, as a Python function. The command line is a thin shell over these."""
