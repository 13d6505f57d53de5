"""Other people's responses, on the channels and times of a new person."""

from ..._mne.agreement import check_band
from ..._mne.channels import check_same_types, indices, match_names
from ..._mne.estimator_input import TrialInputMixin
from ..._mne.times import check_rate, locate, span
from ..._runtime.messages import listing
from ...core.typing import Array


def laid_out_like(
    waves: Array, other: TrialInputMixin, own: TrialInputMixin, name: str
) -> Array:
    """Return ``other``'s (classes, channels, times) waves in the layout of ``own``."""
    if own.info_ is None or other.info_ is None:
        if own.info_ is not other.info_ or own.trial_shape_ != other.trial_shape_:
            kinds = ["an array" if m.info_ is None else "Epochs" for m in (other, own)]
            raise ValueError(
                f"{name} is from {kinds[0]} with trials of shape {other.trial_shape_}, "
                f"and X is {kinds[1]} with {own.trial_shape_}. Give Epochs for "
                "everyone, or arrays that are laid out alike."
            )
        return waves
    assert own.times_ is not None and other.times_ is not None
    names = match_names(own.info_.ch_names, other.info_.ch_names)
    if missing := [n for n in own.info_.ch_names if n not in names]:
        raise ValueError(
            f"{name} lacks channel {listing(missing)}. Interpolate it in that person, "
            "or drop it from these epochs."
        )
    check_same_types(own.info_, other.info_, name)
    check_rate(own.info_["sfreq"], other.info_["sfreq"], name)
    check_band(own.info_, other.info_, name)
    try:
        window = locate(other.times_, own.info_["sfreq"], own.times_, name)
    except ValueError as error:
        raise ValueError(
            f"{name} has samples from {span(other.times_)}, which do not include those "
            f"of these epochs, {span(own.times_)}. Cut everyone's epochs alike."
        ) from error
    return waves[:, indices(other.info_, list(names.values())), window]
