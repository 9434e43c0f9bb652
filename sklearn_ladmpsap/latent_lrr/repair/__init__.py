"""Find and replace gross errors, in training rows and in new ones.

`_screening` tells whether X has any. `_rows` splits a row by the fitted decomposition,
and replaces only its very large errors. `_mixture` goes on from that split, and also
finds small errors and occlusions. `_repairer` applies the three.
"""
