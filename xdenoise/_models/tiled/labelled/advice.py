"""Warnings about a tiled fit: each once, for the whole record."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce

from xdenoise._models.denoise.labelled import advice, losses
from xdenoise._models.tiled.labelled.saved import Fit
from xdenoise._runtime.extremes import Extremes

_REMEDY = "Try another size of tile, or take that part out first and add it back afterwards"


def extremes(fit: Fit) -> Extremes:
    """Return those of the whole panel."""
    return reduce(Extremes.merge, (section.extremes for section in fit.fits.sections))


def findings(fit: Fit) -> Iterator[str]:
    """Yield what is wrong with the input, what the blend lost, and what most tiles warn of."""
    yield from advice.about_values(extremes(fit))
    # A tile without modes is no fault while others have some: much of an ocean may be quiet.
    voters = [each for each in fit.leading if each.rank]
    if voters:
        yield from losses.findings(fit.losses, _REMEDY)
    voters, alike = voters or fit.leading, defaultdict(list)
    for each in voters:
        for finding in each.findings:
            alike[re.sub(r"[\d.]+", "", finding)].append(finding)
    for worded in alike.values():
        repeats_losses = fit.losses.lost and worded[0].startswith("has lost signal")
        if len(worded) > len(voters) / 2 and not repeats_losses:
            typical = sorted(worded)[len(worded) // 2]
            yield typical if len(voters) == 1 else f"in a typical tile {typical}"
