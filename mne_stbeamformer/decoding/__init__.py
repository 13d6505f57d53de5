"""Estimators for scikit-learn. Each is defined with its topic."""

from ..components.estimators.classifier import STLCMVClassifier
from ..components.estimators.transformer import STLCMV
from ..discriminants.estimators.gfp_ensemble import GFPEnsembleSVM
from ..discriminants.estimators.spatial_discriminant import SpatialDiscriminant
from ..discriminants.estimators.weighted_svm import SpatiallyWeightedSVM
from ..rhythms.estimators.circular import CircularRegression
from ..rhythms.estimators.correlation import CorrelationClassifier
from ..rhythms.estimators.lds import LDSDecoder

__all__ = [
    "CircularRegression",
    "CorrelationClassifier",
    "GFPEnsembleSVM",
    "LDSDecoder",
    "STLCMV",
    "STLCMVClassifier",
    "SpatialDiscriminant",
    "SpatiallyWeightedSVM",
]
