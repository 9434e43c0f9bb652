"""Private linear algebra on arrays."""
