"""The solver for few cells: their `n × n` covariance, then the moments of the scores."""

from functools import partial

import numpy as np

from xdenoise._models.denoise.gaps import filling
from xdenoise._models.denoise.solvers import reduction
from xdenoise._models.denoise.solvers.reduction import Problem, Reduction, score_work
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.sums import first_pass
from xdenoise._models.denoise.sums.scores import ScorePass, to_moments
from xdenoise._runtime.layout import steps_per_block
from xdenoise._runtime.passes import Pass, Work

NAME = "tall"


def solve(problem: Problem) -> reduction.Solved:
    """Reduce a panel in two reads."""
    panel, stack = problem.panel, problem.panel.stack
    kernel = partial(first_pass.with_covariance, stack.precision, stack.name)
    # Long blocks, since each one's product must be centred and merged.
    steps = max(steps_per_block(stack.n_cells), 4 * stack.n_cells)
    found = yield Pass(panel, Work(kernel, first_pass.merge, steps))
    summary = reduction.summarize_panel(problem, found.cells, found.times)
    if (outcome := reduction.early_end(NAME, problem, summary)) is not None:
        return outcome
    covariance = found.about(summary.lines) / summary.n_steps
    del found

    # Cells that do not vary stay out of LAPACK, which would leave rounding error in them.
    used = (summary.scale > 0) & (summary.cells.squares > 0)
    scale = summary.scale[used]
    values, vectors = eigh_descending(covariance[np.ix_(used, used)] * scale * scale[:, None])
    spectrum = summary.spectrum(values, np.diag(covariance)[used] @ scale**2)
    plan = problem.plan(spectrum)
    width = max(plan.n_scores, filling.n_modes(spectrum))
    encoder = np.zeros((width, len(covariance)))
    encoder[:, used] = vectors[:, :width].T * scale / np.sqrt(spectrum.variances[:width, None])
    patterns, encoder = encoder @ covariance, encoder[: plan.n_scores]
    del covariance, vectors
    sketcher = problem.sketcher(summary, plan.n_scores)
    scores = ScorePass(summary.centring, encoder, summary.scale, plan, sketcher)
    sums, _ = yield Pass(panel, score_work(scores))

    # Rounding leaves the weakest scores short of white. A triangular mend keeps their order.
    root = np.linalg.cholesky(sums.lagged.matrices()[0] / summary.n_steps)
    rotation = np.linalg.inv(root).T
    return Reduction(
        NAME,
        summary,
        filling.from_components(summary, patterns, spectrum),
        to_moments(sums, rotation, spectrum, plan),
        lambda rows: rows @ rotation.T @ encoder,
        root.T @ patterns[: plan.n_scores],
        sketcher.join(sums.sketch, rotation),
    )
