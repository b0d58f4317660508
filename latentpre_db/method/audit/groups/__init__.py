"""Who is compared with whom, and their plain rates."""
