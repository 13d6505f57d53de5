"""A program written against a release must keep working.

``signatures.json`` records the public interface. After adding to it, run
``python tests/test_signatures.py``, which refuses to record a break.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import mne_stbeamformer as stb
from mne_stbeamformer.cli import _parser

RECORD = Path(__file__).with_name("signatures.json")
ROOT = Path(__file__).parents[1]


def public_objects():
    modules = [stb, *(m for n in stb.__all__ if inspect.ismodule(m := getattr(stb, n)))]
    for module in modules:
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield (
                    f"{module.__name__}.{name}".removeprefix("mne_stbeamformer."),
                    value,
                )


def parameters(function):
    signature = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in signature]
    return ["*" + str(p) if p.kind == p.KEYWORD_ONLY else str(p) for p in plain]


def interface():
    found = {}
    for name, value in public_objects():
        # Results are made by the package, so only their attributes are promised.
        is_record = dataclasses.is_dataclass(value)
        found[name] = [] if is_record else parameters(value)
        if not inspect.isclass(value):
            continue
        for field in dataclasses.fields(value) if is_record else ():
            if not field.name.startswith("_"):
                found[f"{name}.{field.name}"] = []
        for member, item in inspect.getmembers(value):
            if member.startswith("_") or member.endswith("_request"):
                continue
            if isinstance(item, property):
                found[f"{name}.{member}"] = []
            elif inspect.isfunction(item) and item.__module__.startswith("mne_stb"):
                found[f"{name}.{member}"] = parameters(item)
    for command in (["demo"], ["amplitudes", "FILE"], ["study", "FILE"]):
        defaults = vars(_parser().parse_args(command))
        found[f"command {command[0]}"] = [f"*{k}={v!r}" for k, v in defaults.items()]
    return found


def breaks(old, new):
    for name, before in old.items():
        after = new.get(name)
        positional = [p for p in before if not p.startswith("*")]
        if (
            after is None
            or after[: len(positional)] != positional
            or {p for p in set(before) - set(after) if "**" not in p}
            or any("=" not in p and "**" not in p for p in set(after) - set(before))
        ):
            yield name


def test_nothing_released_is_broken_and_everything_is_recorded():
    recorded, current = json.loads(RECORD.read_text()), interface()
    assert list(breaks(recorded, current)) == []
    assert recorded == current, (
        "Run python tests/test_signatures.py to record additions."
    )


@pytest.mark.parametrize(
    ("after", "is_break"),
    [
        (["x", "y=1", "*z=2", "*new=0"], False),
        (["x", "y=2", "*z=2"], True),
        (["x", "new=0", "y=1", "*z=2"], True),
        (["x", "y=1", "*z=2", "*required"], True),
        (["x", "y=1"], True),
    ],
)
def test_the_guard_knows_a_break(after, is_break):
    assert bool(list(breaks({"f": ["x", "y=1", "*z=2"]}, {"f": after}))) == is_break


@pytest.mark.parametrize(
    "function",
    [
        stb.compute_amplitudes,
        stb.stats.permutation_test,
        stb.stats.null_cost,
        stb.viz.make_report,
    ],
)
def test_the_settings_of_the_release_are_now_named(function):
    released = "contrast tmin tmax roi cv groups refine denoise method cov center nulls"
    named = inspect.signature(function).parameters
    assert {*released.split(), "picks", "rank", "max_shift"} <= set(named)


def test_no_option_hides_in_keyword_arguments():
    assert [name for name, own in interface().items() if "**" in "".join(own)] == []


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "doc" / "reference.rst").read_text().split()
    assert [name for name, _ in public_objects() if name not in listed] == []


if __name__ == "__main__":
    if broken := list(breaks(json.loads(RECORD.read_text()), interface())):
        raise SystemExit(f"These would break programs: {broken}")
    rows = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(interface().items()))
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
