"""Small complex least-squares fits, many at a time."""

from jaxtyping import Float

from cfjax._src.numerics.guards import reciprocal_or_zero
from cfjax._src.numerics.pair import Pair, concatenate


def fit(
    rows: Float[Pair, "rows samples lanes"], target: Float[Pair, "samples lanes"]
) -> Float[Pair, "rows lanes"]:
    """The x that minimises ‖Σ_n x[n] rows[n] − target‖ in each lane, by modified Gram–Schmidt.

    The normal equations would square the condition number, which float32 cannot afford at a
    high SNR.
    """
    remaining = concatenate([rows, target[None]])
    projections = []
    for _ in range(rows.shape[0]):
        pivot, remaining = remaining[:1], remaining[1:]
        projection = (pivot.conj() * remaining).sum(1) * reciprocal_or_zero(pivot.abs2().sum(1))
        remaining = remaining - pivot * projection[:, None]
        projections.append(projection)

    solution = projections.pop()
    for projection in reversed(projections):
        entry = projection[-1] - (projection[:-1] * solution).sum(0)
        solution = concatenate([entry[None], solution])
    return solution
