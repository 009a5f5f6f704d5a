from functools import partial

import dask.array
import numpy as np
import pytest

from tests import support
from xdenoise._runtime import blending, patches
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.patches import Job
from xdenoise._runtime.progress import Progress

VALUES = np.random.default_rng(0).random((2, 6, 5, 7))
CHUNKS = [None, (1, 6, (2, 3), (1, 4, 2)), (2, (1, 5), 5, 7)]


def stack_of(values, chunks):
    data = values if chunks is None else dask.array.from_array(values, chunks)
    return patches.in_blocks(Stack(data, 1, "x"))


def some_cells(rng):
    """Overlapping sets in no order, none of which has the last cell."""
    return [rng.permutation(34)[:9] for _ in range(40)]


@pytest.mark.parametrize("chunks", CHUNKS)
def test_each_job_gets_all_steps_of_its_cells(chunks):
    wanted = some_cells(np.random.default_rng(0))
    with support.unmerged_chunks():
        stack, jobs = stack_of(VALUES, chunks), [Job(cells, np.copy) for cells in wanted]
        found = patches.run([(Panel(stack, (at,)), jobs) for at in (1, 0)], Progress(False), "")
    for blocks, values in zip(found, VALUES[::-1], strict=True):
        np.testing.assert_array_equal(blocks, [values.reshape(6, -1)[:, at] for at in wanted])


def adding(added, values):
    return lambda given, cells: added[..., cells] + (given + values[:, cells]) / 2


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("leading", [(), (3,)])
def test_a_blend_is_the_weighted_mean_of_what_is_not_nan(chunks, leading):
    rng, jobs = np.random.default_rng(1), []
    total, weight = np.zeros((2, *leading, 2, 6, 35))
    for cells in some_cells(rng):
        added, weights = rng.random((*leading, 6, 9)), rng.random(9)
        added[..., rng.random((6, 9)) < 0.7] = np.nan
        jobs.append((Job(cells, partial(adding, added)), weights))
        results = VALUES.reshape(2, 6, 35)[..., cells] + added[..., None, :, :]
        total[..., cells] += np.nan_to_num(results) * weights
        weight[..., cells] += np.isfinite(results) * weights
    expected = total / np.where(weight > 0, weight, np.nan)
    expected[..., 34] = VALUES[..., -1, -1]
    assert np.isnan(expected).any()
    with support.unmerged_chunks():
        blended = np.asarray(blending.blend(stack_of(VALUES, chunks), [jobs, jobs], leading))
    np.testing.assert_allclose(blended.reshape(expected.shape), expected)
