"""Sphinx settings."""

import os
import sys
import urllib.request
from pathlib import Path

os.environ["TQDM_DISABLE"] = "1"

import mne_stbeamformer as stb

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "doc"))
os.environ.setdefault(stb.datasets.DATA_VARIABLE, str(ROOT.parent / "shared" / "data"))
# This recording may not be passed on, so no page is drawn from it.
_simulated = os.environ.get(stb.datasets.SIMULATE_VARIABLE, "")
os.environ[stb.datasets.SIMULATE_VARIABLE] = f"{_simulated},error_potentials"

project = "mne-stbeamformer"
author = "the mne-stbeamformer developers"
copyright = f"2026, {author}"
release = stb.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path, html_css_files = ["_static"], ["narrow.css"]
html_show_sourcelink = False
html_theme_options = {"secondary_sidebar_items": []}


def _is_reachable(address: str) -> bool:
    try:
        with urllib.request.urlopen(f"{address}/objects.inv", timeout=5):
            return True
    except OSError:
        return False


# Without a network, MNE's names stay plain text.
_MNE = "https://mne.tools/stable"
intersphinx_mapping = {"mne": (_MNE, None)} if _is_reachable(_MNE) else {}
numpydoc_xref_param_type = bool(intersphinx_mapping)

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "ignore_pattern": "template_head",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "abort_on_example_error": True,
    "reset_modules": ("matplotlib", "strict_warnings.reset"),
}
