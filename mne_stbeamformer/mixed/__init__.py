"""Linear mixed models of single-trial measures."""

from .model import MixedModel, compare_models, fit_mixed_model

__all__ = ["MixedModel", "compare_models", "fit_mixed_model"]
