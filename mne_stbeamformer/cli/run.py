"""One run of the command, from its settings to its folder of results."""

import shutil
from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import matplotlib
import mne

from .._io.filenames import absolute
from .._runtime.memory import check_draw_memory
from .._runtime.messages import collect_warnings, showing_progress, warn
from ..mixed.columns import read_formula
from ..study.answers import Answers
from ..study.cohort import Cohort
from ..study.findings import Findings
from ..study.fitting import Fit
from ..study.relabelling import VALUES_PER_PERSON
from ..study.report.page import render
from ..study.significance import PermutationTest
from ..study.study import Study
from ..study.tables.latencies import with_latencies
from ..study.tables.readable import ReadableModel
from ..study.tables.results import Result
from ..study.tables.trials import TrialTable
from . import outputs
from .config import config_text
from .plan import DEMO, Inputs, is_drawn, plans, presets_of
from .record import files_behind, make_record, warn_of_changes

Say = Callable[[str], None]


def run(arguments: Namespace, say: Say) -> bool:
    """Analyse, write, and return whether everyone was measured."""
    matplotlib.use("Agg")
    if arguments.command == "demo":
        vars(arguments).update(DEMO)
    out, is_new = arguments.out, not arguments.out.exists()
    presets_of(arguments)
    for formula in arguments.formula or ():
        read_formula(formula, needs_random=arguments.command == "amplitudes")
    check_draw_memory(arguments.n_permutations, VALUES_PER_PERSON)
    folder = outputs.Folder(out, arguments.overwrite, [])
    with folder.held(), mne.use_log_level("warning"), showing_progress():
        job = _Job(arguments, say)
        try:
            fits = job.measure()
        except (ValueError, TypeError):
            # Bad input: there is nothing to resume, so leave nothing behind.
            if is_new:
                shutil.rmtree(out / ".resume", ignore_errors=True)
            raise
        if is_complete := job.finish(fits):
            shutil.rmtree(out / ".resume", ignore_errors=True)
    return is_complete


class _Job:
    """The inputs of a run, and its two halves."""

    def __init__(self, arguments: Namespace, say: Say) -> None:
        self.arguments, self.say = arguments, say
        self.is_study = arguments.command != "amplitudes"
        self.inputs = inputs = Inputs.of(arguments)
        given = arguments.template, arguments.participants, arguments.behavior
        files = files_behind(inputs.people.values())
        files += [absolute(path) for path in given if path]
        self.folder = outputs.Folder(arguments.out, arguments.overwrite, files)
        self.record = make_record(files)
        self.notes: list[str] = []

    def measure(self) -> list[Fit]:
        """Return each preset's amplitudes."""
        arguments, inputs = self.arguments, self.inputs
        for formula in arguments.formula or ():
            read_formula(formula, needs_random=len(inputs.people) > 1)
        can_resume = inputs.is_group and arguments.command != "demo"
        kept = Path(arguments.out, ".resume") if can_resume else None
        with collect_warnings() as self.notes:
            warn_of_changes(arguments.record, self.record)
            planned = list(plans(arguments, inputs, kept))
        for note in self.notes:
            warn(note)
        fits = []
        for plan in planned:
            self.say(f"Measuring {plan.preset or 'amplitudes'}...")
            cohort = Cohort(plan.epochs, plan.analysis, None, arguments.n_jobs, kept)
            fits.append(Fit.of(cohort, inputs.participants, in_volts=self.is_study))
        return fits

    def finish(self, fits: list[Fit]) -> bool:
        """Fit the models before the slower tests, and write everything."""
        arguments, results = self.arguments, []
        for fit in fits:
            for key in fit.measurement.analysis.components:
                result = Result.of(fit.measurement, key, fit.in_volts)
                if arguments.latencies:
                    result = with_latencies(
                        result, fit.scorer.cohort, arguments.latency_range
                    )
                results.append(result)
        trials = TrialTable.of(results)
        formulas = dict.fromkeys(arguments.formula or ())
        test = arguments.n_permutations, arguments.blocks, arguments.seed
        found = [
            cache(partial(Findings.of, fit, *test, not self.is_study)) for fit in fits
        ]
        tests = {
            result.name: partial(_reported_test, own, result.key)
            for fit, own in zip(fits, found, strict=True)
            for result in results
            if self.is_study and result.measurement is fit.measurement
        }
        models = [m for text in formulas for m in trials.models(text, results, tests)]
        self.say("Testing, and drawing the report...")
        studies = [own() for own in found]
        wanted = {"sensitivity": arguments.sensitivity, "plan": arguments.plan}
        answers = [
            Answers.of(fit, own, wanted, arguments.n_permutations, arguments.seed)
            for fit, own in zip(fits, studies, strict=True)
            if self.is_study
        ]
        notes = [note for own in results for note in own.notes]
        files = outputs.tables(trials, results, studies, models, answers)
        files |= outputs.templates(results)
        if self.is_study:
            files |= {
                f"{own.label or 'component'}-study.h5": _study(own) for own in studies
            }
        files["report.html"] = render(
            studies, models, self.notes + notes, _methods(arguments), answers
        )
        if arguments.command != "demo":
            files["settings.toml"] = config_text(arguments, self.record)
        written = self.folder.write(files)
        _print_findings(studies, models)
        table, report = (
            self.folder.path / n for n in ("amplitudes.csv", "report.html")
        )
        print(f"Wrote {table} and {report}, with {len(written) - 2} more files")
        return all(result.is_complete for result in results)


def _reported_test(
    findings: Callable[[], Findings], key: str
) -> PermutationTest | None:
    return findings().reported_test(key)


def _study(findings: Findings) -> Study:
    """Return the study with the reported test, so that saving it runs no other."""
    tests = [*findings.tests.values()]
    reported = tests[0] if len(tests) == 1 else None
    return Study(findings.measurement, sources=findings.cohort.sources, tests=reported)


def _methods(arguments: Namespace) -> list[str]:
    """Return what the report's methods should say of the command's own steps."""
    sentences = {
        "Windows and sites followed ERP CORE (Kappenman et al., 2021, NeuroImage 225, "
        "117465), except as given above.": arguments.component,
        "Templates were drawn without data, as a smooth scalp map times a smooth bump "
        "in the window.": is_drawn(arguments),
        "Lateralized components were measured on contralateral minus ipsilateral "
        "electrodes.": arguments.sides,
        "Each trial's latency was found without its label, by moving a template up to "
        f"{arguments.latency_range:g} s either way.": arguments.latencies,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _print_findings(studies: list[Findings], models: list[ReadableModel]) -> None:
    for study in studies:
        has_contrast = study.measurement.analysis.contrast is not None
        for component in study.components if has_contrast else ():
            if study.in_volts or component in study.tests:
                print(_finding(study, component))
        if study.measurement.n_seen:
            print("No test was run, because the template has seen these labels.")
    for model in models:
        own = model.fitted
        tables = [model.coefficients(), model.term_tables().get("anova")]
        terms = "\n\n".join(
            table.to_string(index=False, float_format="{:.3g}".format)
            for table in tables
            if table is not None
        )
        heading = f"\n{own.component or 'Model'}: {own.model.formula}"
        lines = heading, terms, model.units, own.rows_used, own.caveat
        print(*filter(None, lines), sep="\n")


def _finding(study: Findings, component: str) -> str:
    name = study.label or (component if len(study.components) > 1 else None)
    parts = [f"{study.window_effect(component)} in the window mean"] * study.in_volts
    for test in study.tests.get(component, [])[:1]:
        parts.append(f"effect {test.effect:.2f} templates, p = {test.pvalue:.3g}")
    contrast = study.measurement.analysis.name
    return f"{name + ', ' if name else ''}{contrast}: {'; '.join(parts)}"
