"""Linear models with a penalty on overlapping groups, for any smooth loss.

A model brings a ``_loss.Loss`` and two thin classes. From the top:

``_estimator``, ``_cv``
    The scikit-learn classes: one ``alpha``, or a cross-validated path. ``_inputs``
    checks their data, ``_scoring`` scores a fold, and ``_selection`` chooses the folds
    and ``alpha``. ``_lookup`` serves the tables and displays that read a fitted model.
``_search``
    Fills in the paths of the whole data and of every fold.
``paths``
    Follows paths, alone or side by side, for these classes and for ``pathways``.
``solver``
    Minimises at one ``alpha``, on the engine.
``_loss``, ``penalty``, ``design``
    The three parts of the objective. None of them knows the solver.
"""
