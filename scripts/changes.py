"""Tell a reader where a build departs from the values for which the prose was written.

Numbers and verdicts follow any run. An explanation cannot, so a changed study gets a notice.
"""

from collections.abc import Mapping
from typing import Any

from .parameters import LOGISTICS

# These set how long a run is, or how precise. They leave its question as it was.
EFFORT = {
    *("replications", "slow_replications", "formula_replications", "data_sets", "chains"),
    *("n_draws", "burn_in", "n_boot", "boot_draws", "boot_burn_in", "imputations"),
    *("many_clusters", "huge_size", "seed", "results"),
}
CAUTION = (
    "The tables, figures and verdicts follow this run. The explanations around them were written "
    "for the defaults, and may not fit if an effect is now zero, a fault is switched off, or the "
    "samples are very small."
)


def changed(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The parameters of a study that change what it simulates."""
    if "data_file" in defaults:  # a page that was written for any reader's file
        return []
    names = []
    for name, value in given.items():
        if name in EFFORT | LOGISTICS or value == defaults.get(name):
            continue
        only_adds_a_control = name == "dgps" and all(dgp in value for dgp in defaults[name])
        if not only_adds_a_control:
            names.append(name)
    return names


def notice(names: list[str]) -> str:
    """A callout to stand before a notebook's box, or nothing."""
    if not names:
        return ""
    return f"::: {{.callout-important}}\n**This run changes {_listed(names)}.** {CAUTION}\n:::\n\n"


def overview(by_notebook: Mapping[str, list[str]]) -> str:
    """What to say, if anything, on a page that sums up all the studies."""
    notebooks = [notebook for notebook, names in by_notebook.items() if names]
    if not notebooks:
        return ""
    return f"**This build changes the design of {_listed(notebooks)}.** {CAUTION}"


def _listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
