"""Everything that writes a lasting table or view."""
