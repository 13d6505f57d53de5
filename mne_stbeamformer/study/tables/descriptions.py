"""What the columns of the written tables hold, in the form that BIDS gives it."""

from typing import Any, TypeAlias

from ... import __version__
from ..._mne.channels import si_unit
from ..._mne.tables import added_name
from ..models import template_caveat
from .results import Result
from .trials import TrialTable

Entries: TypeAlias = dict[str, dict[str, str]]

PROGRAM = "mne-stbeamformer"
MEANS = {
    "n": "The number of trials, without outliers.",
    "window_amplitude": "The mean amplitude on the scale of the window mean, counted "
    "from the person's mean trial.",
    "absolute_amplitude": "The mean amplitude: 0 is a flat trial, and 1 the template.",
    "mean_amplitude": "The mean of the ERP over the sites and the window.",
    "area_latency": "The time that halves the ERP's area of this polarity at the sites "
    "and in the window (50% fractional-area latency). Empty if there is no such area.",
    "latency_unshrunk": "The mean of the trials' latency_unshrunk.",
}
_TRIALS = {
    "subject": "The person.",
    "session": "The visit.",
    "epoch": "The number among the events that the epochs were cut from, from 0.",
    "condition": "The name of the event.",
    "side": "The sign of the trial's weight in the contrast; 0 outside it.",
}
_ADDED = {
    "onset": "The time of the event in the recording.",
    "contrast_weight": "The condition's weight in the contrast, or the predictor.",
    "contrast_level": "The condition of the contrast that the trial belongs to.",
    "outlier": "Whether the trial holds a huge artefact. Leave these out.",
}
_MEASURES = {
    "amplitude": "0 is the person's mean trial, and 1 is one template more.",
    "amplitude_se": "The standard error of amplitude; an upper bound.",
    "peak_amplitude": "The amplitude as a signal at the template's peak.",
    "absolute_amplitude": "0 is a flat trial, and 1 the template. Use it to compare "
    "people or visits.",
    "window_amplitude": "The amplitude on the scale of window_mean. 0 is the person's "
    "mean trial.",
    "window_mean": "The mean over the sites and the window.",
    "window_mean_se": "The standard error of window_mean; an upper bound.",
    "latency": "The best guess at the peak's time. Differences come out too small.",
    "latency_se": "The uncertainty of latency.",
    "latency_unshrunk": "A noisier latency, whose differences have their true size. "
    "Use it for means, tests and models.",
    "outlier": _ADDED["outlier"],
}
_ESTIMATES = {
    "component": "The component.",
    "pvalue": "The p-value.",
    "ci_low": "The lower end of the 95% confidence interval.",
    "ci_high": "Its upper end.",
}
TESTS = _ESTIMATES | {
    "contrast": "The contrast that was tested.",
    "level": "people: for the population. trials: for these people only.",
    "effect": "The contrast of the amplitudes, in templates.",
    "peak_effect": "The effect at the template's peak, in volts or tesla.",
    "window_effect": "The effect on the scale of the window mean, in volts or tesla.",
    "window_ci_low": "The lower end of its 95% confidence interval.",
    "window_ci_high": "Its upper end.",
    "statistic": "The t that was compared with its permutations.",
    "alternative": "Whether the test is one-sided (greater) or two-sided.",
    "n_permutations": "The number of permutations.",
    "n_subjects": "The number of people.",
}
MODELS = _ESTIMATES | {
    "formula": "The model.",
    "kind": "fixed for a coefficient, or random for a standard deviation.",
    "group": "What a random effect varies over.",
    "term": "The predictor. A factor's levels are compared with its first.",
    "estimate": "The coefficient or the standard deviation, in the response's unit.",
    "std_error": "The standard error of the coefficient.",
    "df": "Satterthwaite's degrees of freedom.",
    "t": "The estimate over its standard error.",
    "n_trials": "The number of trials that were fitted.",
    "n_outliers": "The number of outliers that were left out.",
    "aic": "Akaike's criterion, from a maximum-likelihood fit.",
    "singular": "Whether a random effect has no variance, or a correlation of 1 or -1.",
    "converged": "Whether the fit converged.",
    "caveat": "Which of the model's tests are not valid, if any.",
    "test": "Whether p is the model's, the permutation test's, or the larger of both.",
}
_OF_TERMS = MODELS | {
    "term": "The term that is tested as a whole (type III).",
    "F": "The F statistic.",
    "df_num": "The degrees of freedom of its numerator.",
    "df_den": "Those of its denominator.",
    "factor": "The predictor whose levels are described.",
    "level": "The level.",
    "contrast": "The two levels that are subtracted. p is corrected by Tukey's method.",
    "estimate": "The marginal mean or the difference, in the response's unit.",
    "std_error": "Its standard error.",
}
_OF_ANSWERS = _ESTIMATES | {
    "tmin": "The start of the window, in seconds.",
    "tmax": "Its end.",
    "roi": "The sites.",
    "effect": "The effect on the window mean, in volts or tesla.",
    "statistic": TESTS["statistic"],
    "pvalue": "The p of the amplitude's permutation test.",
    "window_pvalue": "The p of the window mean's t-test.",
    "correlation": "The mean correlation of a person's amplitudes with the study's.",
    "warning": "Why this effect may not be the named component.",
    "n_people": "The number of people.",
    "n_trials": "Each person's number of trials per condition.",
    "measure": "The amplitude, or the window mean.",
    "power": "The chance of p < 0.05, if the effect is as large as in this study.",
    "score": "People's mean, or their effect.",
    "kind": "agreement is ICC(2,1), and consistency is ICC(3,1).",
    "icc": "The intraclass correlation between sessions.",
    "n_sessions": "The number of sessions.",
}
FURTHER = dict.fromkeys(["anova", "marginal_means", "pairs"], _OF_TERMS)
FURTHER |= dict.fromkeys(["sensitivity", "plan", "retest"], _OF_ANSWERS)


def entry(
    text: str, unit: str | None = None, result: Result | None = None, measure: str = ""
) -> dict[str, str]:
    """Describe a column, and the component that it measures."""
    if result is not None and measure in ("mean_amplitude", "area_latency"):
        place = result.place
        text += (
            f" Sites: {', '.join(place.roi)}. Window: {place.window[0]:g} to "
            f"{place.window[1]:g} s."
        )
        if measure == "area_latency":
            text += f" Polarity: {'positive' if place.sign > 0 else 'negative'}."
        analysis = result.measurement.analysis
        is_open = analysis.roi is None or analysis.tmin is analysis.tmax is None
        if is_open and analysis.shapes_by_labels:
            text += " These follow the contrast's own peak, which biases a test of it."
    elif result is not None and measure.endswith("amplitude"):
        text += f" {template_caveat(result.measurement)}"
    return {"Description": text.strip()} | ({"Units": unit} if unit else {})


def of_trials(trials: TrialTable, results: list[Result]) -> Entries:
    """Describe the table of trials."""
    table = trials.table
    entries = {name: entry(text) for name, text in _TRIALS.items()}
    if results[0].measurement.analysis.contrast is None:
        del entries["side"]
    for name, text in _ADDED.items():
        entries[added_name(table, name)] = entry(text, "s" if name == "onset" else None)
    for result in results:
        peak, window = map(si_unit, result.kinds)
        units = {"peak": peak, "window": window, "latency": "s"}
        for measure, column in trials.columns[result.name].items():
            text = f"{result.name}: " * (len(results) > 1) + _MEASURES[measure]
            unit = units.get(measure.partition("_")[0])
            entries.setdefault(column, entry(text, unit, result, measure))
    other = entry("From the epochs' metadata, or from your tables.")
    return {str(name): entries.get(name, other) for name in table}


def of_dataset(outputs: list[str]) -> dict[str, Any]:
    """Return the dataset_description.json of a folder with these files."""
    return {
        "Name": "Single-trial amplitudes",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PROGRAM, "Version": __version__, "Outputs": outputs}],
    }
