"""Tests, models and measures of quality. Each is defined with its topic."""

from ..components.diagnostics import TemplateFit, leakage, template_fit
from ..discriminants.mcnemar import McNemarTest, mcnemar_test
from ..mixed import MixedModel, compare_models, fit_mixed_model
from ..rhythms.stats.alpha_correlates import (
    RankCorrelation,
    lateralization_by_eccentricity,
    resting_alpha_predictor,
)
from ..rhythms.stats.attention import (
    DirectionDecoding,
    decode_direction,
    eog_control,
    score_by_length,
)
from ..rhythms.stats.bit_rates import bits_per_minute, bits_per_trial
from ..rhythms.stats.circular import (
    ShiftTest,
    circular_bits,
    circular_error,
    circular_mean,
    t_linear_association,
    t_linear_test,
    von_mises_concentration,
)
from ..study.null_cost import null_cost
from ..study.permutation import permutation_test
from ..study.quality.precision import (
    measurement_quality,
    split_half_reliability,
    trials_for_power,
)
from ..study.quality.reliability import person_reliability
from ..study.quality.retest import retest_reliability
from ..study.significance import PermutationTest

__all__ = [
    "DirectionDecoding",
    "McNemarTest",
    "MixedModel",
    "PermutationTest",
    "RankCorrelation",
    "ShiftTest",
    "TemplateFit",
    "bits_per_minute",
    "bits_per_trial",
    "circular_bits",
    "circular_error",
    "circular_mean",
    "compare_models",
    "decode_direction",
    "eog_control",
    "fit_mixed_model",
    "lateralization_by_eccentricity",
    "leakage",
    "mcnemar_test",
    "measurement_quality",
    "null_cost",
    "permutation_test",
    "person_reliability",
    "resting_alpha_predictor",
    "retest_reliability",
    "score_by_length",
    "split_half_reliability",
    "t_linear_association",
    "t_linear_test",
    "template_fit",
    "trials_for_power",
    "von_mises_concentration",
]
