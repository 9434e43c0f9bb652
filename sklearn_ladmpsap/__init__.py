"""scikit-learn estimators on one shared LADMPSAP engine."""

from .completion import NonnegativeMatrixCompleter
from .latent_lrr import LatentLRR, LatentLRRClustering
from .logistic import OverlapGroupLogisticRegression, OverlapGroupLogisticRegressionCV
from .pathways._activity import PathwayActivity
from .pathways.model import PathwayClassifier, PathwayRegressor, PathwaySurvival
from .regression import OverlapGroupLasso, OverlapGroupLassoCV
from .robust_pca import RobustPCA
from .survival import OverlapGroupCox, OverlapGroupCoxCV

__all__ = [
    "LatentLRR",
    "LatentLRRClustering",
    "NonnegativeMatrixCompleter",
    "OverlapGroupCox",
    "OverlapGroupCoxCV",
    "OverlapGroupLasso",
    "OverlapGroupLassoCV",
    "OverlapGroupLogisticRegression",
    "OverlapGroupLogisticRegressionCV",
    "PathwayActivity",
    "PathwayClassifier",
    "PathwayRegressor",
    "PathwaySurvival",
    "RobustPCA",
]
