"""Time and memory on large problems, and on several workers."""
