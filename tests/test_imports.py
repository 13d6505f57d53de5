import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

PACKAGE = "mne_stbeamformer"
SHARED = {"_compat", "_figures", "_io", "_mne", "_runtime"}


def modules_after(statement):
    script = f"import sys\n{statement}\nprint(*sys.modules)"
    return set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_importing_the_package_loads_nothing_heavy():
    loaded = modules_after("import mne_stbeamformer, mne_stbeamformer.cli")
    assert not loaded & {"mne", "numpy", "sklearn", "pandas", "matplotlib"}


def test_figures_and_extras_wait_until_they_are_used():
    packages = (".decoding", ".stats", ".oscillations", ".simulation")
    script = "\n".join(f"from mne_stbeamformer{name} import *" for name in packages)
    script += "\nimport mne_stbeamformer as stb"
    script += "\n[getattr(stb, name) for name in stb.__all__ if name != 'viz']"
    loaded = modules_after(script)
    assert not {name for name in loaded if "figures" in name and PACKAGE in name}
    assert not loaded & {"distributed", "mne_bids"}


@pytest.fixture(scope="module")
def imports():
    """What each file imports, also inside functions and for type checking only."""
    graph = grimp.build_graph(PACKAGE, cache_dir=None)
    return {
        name: graph.find_modules_directly_imported_by(name) for name in graph.modules
    }


def circle_in(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def trespasses(imports):
    """List the imports of a private module from outside the package that holds it."""
    found = []
    for importer, names in imports.items():
        for name in names:
            parts = name.split(".")
            owners = [
                parts[:depth]
                for depth, part in enumerate(parts)
                if part.startswith("_") and part not in SHARED
            ]
            if any(importer.split(".")[: len(owner)] != owner for owner in owners):
                found.append((importer, name))
    return found


def test_no_files_import_each_other_in_a_circle(imports):
    assert circle_in(imports) == []
    # The result imports its figure inside a method, so this would close a circle.
    result = f"{PACKAGE}.discriminants.discriminator"
    assert result in circle_in(
        imports | {f"{PACKAGE}.discriminants.figures.discriminator": {result}}
    )


def test_no_package_imports_the_private_modules_of_another(imports):
    assert trespasses(imports) == []
    outsider, private = f"{PACKAGE}.cli", f"{PACKAGE}.simulation._spheres"
    assert trespasses({outsider: {private}}) == [(outsider, private)]
