"""Find and replace gross errors, in training rows and in new ones.

`_screening` tells whether X has any. `_rows` splits a row by a fitted model.
"""
