"""A glance at a block for spikes, cheap enough for every fit. `despike` does the real search."""

import numpy as np

from xdenoise._runtime.layout import Block

_SAMPLE = 2**15
"""About how many values of a block are looked at, which takes half a millisecond."""
_MOST_CELLS = 256
"""So that a sampled cell has enough steps to show their usual size."""
_RUN = 64
"""The sample's steps come in runs of this length, from all over the block."""
_STANDS_OUT = 6
"""A spike is this many times its cell's mean step, and the mean of the steps around it."""
_AROUND = np.array([-4, -3, -2, -1, 2, 3, 4, 5])
"""Those steps, counted from the one that leads up to the spike."""
_CROWD = 0.1
"""What this share of the cells, and two more, show at one step is an event."""


def pulse_energies(values: Block, squares: Block) -> tuple[float, float]:
    """Estimate the summed squares of a block's spikes, and of the white noise beside them.

    `values` holds zeros for what is missing, and `squares` is each cell's sum of squares.
    """
    sample = values[:, :: -(-values.shape[1] // _MOST_CELLS)]
    if sample.size > _SAMPLE:
        starts = np.arange(0, len(sample) - _RUN, _RUN * round(sample.size / _SAMPLE))
        sample = sample[(starts[:, None] + np.arange(_RUN)).ravel()]
        sample[::_RUN] = 0
    spikes, noise = values.size / sample.size * _energies(sample)
    if sample.size < values.size:  # one huge spike would escape the sample
        spikes = max(spikes, _energies(values[:, [squares.argmax()]])[0])
    return float(spikes), float(noise)


def _energies(values: Block) -> Block:
    steps = np.diff(np.where(values == 0, np.nan, values), axis=0).astype(float, copy=False)
    known, sizes = ~np.isnan(steps), np.fmax(np.abs(steps), 0)
    # A value's height above both its neighbours, or its depth below both.
    pulses = np.minimum(sizes[:-1], sizes[1:]) * (steps[:-1] * steps[1:] < 0)
    usual = sizes.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    at, cells = np.nonzero(pulses > _STANDS_OUT * usual)
    near = np.clip(at[:, None] + _AROUND, 0, len(steps) - 1), cells[:, None]
    heights = pulses[at, cells]
    alone = heights * known[near].sum(axis=1) > _STANDS_OUT * sizes[near].sum(axis=1)
    alone &= np.bincount(at)[at] < 2 + _CROWD * values.shape[1]
    spikes = np.sum(heights[alone] ** 2)
    # Of white noise, the pulses hold two thirds of the variance.
    return np.array([spikes, 1.5 * (np.vdot(pulses, pulses) - spikes)])
