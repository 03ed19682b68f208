"""Solves a graph's Laplacian, by whichever method suits its shape.

No one method serves. Elimination is quick on rings, lines and flat meshes, where iteration needs as
many steps as the graph is long. On solid tori and random graphs it fills the memory, while
iteration is done in a few hundred steps. One breadth-first search tells the two kinds apart.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..errors import SolverError
from ..network import Floats, Network
from .structure import adjacency

_ALWAYS_FACTORISED = 2048
"""Nodes."""
_MAX_BAND = 3e8
"""Nodes × the search's widest front: a generous bound on the entries of the factors."""
_MAX_STEPS = 20_000
"""Of conjugate gradients."""
_MAX_RESTARTS = 200
"""Of GCROT, for directed graphs: some 20 steps each."""


class Laplacian:
    """A = −Q, the in-degrees less the adjacency, of a graph in which some node reaches all.

    Attributes:
        symmetric: Whether every link has a partner that runs the other way.
    """

    def __init__(self, network: Network) -> None:
        links = adjacency(network)
        self.size = network.node_count
        self.matrix = (sparse.diags_array(links.sum(axis=1)) - links).tocsr()
        self.symmetric = (links != links.T).nnz == 0
        self._balanced = self.symmetric or not self.matrix.sum(axis=0).any()
        self._factorised = self.size <= _ALWAYS_FACTORISED or self._is_thin(links)

    @cached_property
    def weights(self) -> Floats:
        """The paper's z: zᵀA = 0, and the entries sum to 1."""
        if (leads := self.matrix.diagonal() == 0).any():  # A node that steers by nobody.
            return leads / leads.sum()
        z = np.ones(self.size)
        if not self._balanced and self._factorised:
            ground, factors = self._grounded
            others = np.arange(self.size) != ground
            z[others] = factors.solve(-self.matrix[[ground]].toarray()[0, others], trans="T")
        elif not self._balanced:
            z = np.maximum(self._iterate(z, 1e-11, transposed=True), 0)
        return z / z.sum()

    def solve(self, right: Floats, tolerance: float = 1e-10) -> Floats:
        """The group inverse: x with A x = right − zᵀright and zᵀx = 0.

        `right` may have columns. `tolerance` is the relative residual at which an iteration stops.
        """
        right = right - self.weights @ right
        if self.size == 1 or not right.any():
            return np.zeros_like(right)
        if self._factorised:
            ground, factors = self._grounded
            x = np.insert(factors.solve(np.delete(right, ground, 0)), ground, 0, 0)
        else:
            x = np.apply_along_axis(self._iterate, 0, right, tolerance)
        return x - self.weights @ x

    def _is_thin(self, links: sparse.csr_array) -> bool:
        order, parent = csgraph.breadth_first_order(links, 0, directed=self.symmetric)
        position = np.empty(self.size)
        position[order] = np.arange(self.size)
        front = (position[order[1:]] - position[parent[order[1:]]]).max()
        # Elimination costs about front³; iteration some ten sweeps for each front in the graph.
        sweeps = 10 * self.size / front
        return self.size * front <= _MAX_BAND and front**3 <= sweeps * self.matrix.nnz

    @cached_property
    def _grounded(self) -> tuple[int, linalg.SuperLU]:
        """One node, and the factors of A without its row and column."""
        if self._balanced:
            ground = int(np.argmax(self.matrix.diagonal()))
        else:
            # Rounding is magnified by 1 / z of that node, and z can span hundreds of decades. A
            # slight leak makes A safe to factorise whole, and shows where z is large.
            leak = sparse.diags_array(1e-13 * (1 + self.matrix.diagonal()))
            ground = int(np.argmax(_factorise(self.matrix + leak).solve(np.ones(self.size), "T")))
        others = np.flatnonzero(np.arange(self.size) != ground)
        return ground, _factorise(self.matrix[others][:, others])

    def _iterate(self, right: Floats, tolerance: float, *, transposed: bool = False) -> Floats:
        matrix = self.matrix.T if transposed else self.matrix
        degree = self.matrix.diagonal()
        if self.symmetric and degree.min() == degree.max():
            x, failed = linalg.cg(matrix, right, rtol=tolerance, maxiter=_MAX_STEPS)
        elif self.symmetric:
            guess = self._operator(self._spanning_tree.solve)
            x, failed = linalg.cg(matrix, right, rtol=tolerance, maxiter=_MAX_STEPS, M=guess)
        else:
            # Adding the mean moves A's zero eigenvalue to 1, and changes no difference of x.
            x, failed = linalg.gcrotmk(
                self._operator(lambda x: matrix @ x + x.mean()),
                right,
                rtol=tolerance,
                maxiter=_MAX_RESTARTS,
                M=self._operator(lambda x: self._spanning_tree.solve(x, "NT"[transposed])),
            )
        if failed:
            raise not_converged(self.size)
        return x

    @cached_property
    def _spanning_tree(self) -> linalg.SuperLU:
        """Factors of A with only a tree of its strongest links: exact along chains, and no fill."""
        degree = np.maximum(self.matrix.diagonal(), 1)
        diagonal = sparse.diags_array(degree)
        links = diagonal - self.matrix
        share = sparse.diags_array(1 / degree) @ links
        tree = csgraph.minimum_spanning_tree(-sparse.triu(share + share.T, 1))
        kept = links.multiply((tree + tree.T) != 0)
        return _factorise(diagonal * (1 + 1e-10) - kept, "COLAMD")

    def _operator(self, apply: Callable[[Floats], Floats]) -> linalg.LinearOperator:
        return linalg.LinearOperator(self.matrix.shape, apply, dtype=float)


def not_converged(node_count: int) -> SolverError:
    return SolverError(
        f"the solver did not converge on this network of {node_count:,} nodes, so there is no "
        "prediction.\nParts of it barely follow each other: add links between them, or make "
        "one-way links run both ways."
    )


def _factorise(matrix: sparse.sparray, ordering: str = "MMD_AT_PLUS_A") -> linalg.SuperLU:
    # The diagonal dominates, so it needs no pivoting, which would spoil the ordering.
    options = {"SymmetricMode": True}
    try:
        return linalg.splu(matrix.tocsc(), ordering, diag_pivot_thresh=0, options=options)
    except RuntimeError:
        raise not_converged(matrix.shape[0] + 1) from None
