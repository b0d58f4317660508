"""What the commands share: the frame of a run, its source, auditing and writing."""
