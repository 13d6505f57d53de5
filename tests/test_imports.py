import subprocess
import sys


def modules_after(statement):
    script = f"import sys\n{statement}\nprint(*sys.modules)"
    return set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_importing_the_package_loads_nothing_heavy():
    loaded = modules_after("import mne_stbeamformer, mne_stbeamformer.cli")
    assert not loaded & {"mne", "numpy", "sklearn", "pandas", "matplotlib"}


def test_figures_and_extras_wait_until_they_are_used():
    packages = ("", ".decoding", ".stats", ".oscillations", ".simulation")
    script = "\n".join(f"from mne_stbeamformer{name} import *" for name in packages)
    loaded = modules_after(script)
    assert not {name for name in loaded if name.startswith("mne_stbeamformer.viz.")}
    assert not loaded & {"mixedlm", "distributed"}
