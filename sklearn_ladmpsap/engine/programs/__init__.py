"""What a user's own program needs, since it brings no penalty and no certificate.

``_penalty`` finds M, and ``_entry_steps`` (with ``_curvature``) a step for each entry.
A run ends on the optimality conditions (``_kkt``, ``_stationarity``) or on a ray
(``_drift``). Both compare a sum with its ``_terms``. ``_feasibility`` confirms the end.
"""
