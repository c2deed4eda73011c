"""The numerators on which a sector is seeded: all of them, or at high rank those near the targets.

Identities are local, so a tube of fixed width round a path from each target down to the corner is enough
(arXiv:2606.10698). The path lowers one exponent after the other, from the last.
"""

import numpy as np

from ibpbridge.algebra.elimination import Integers
from ibpbridge.algebra.hashing import distinct, places_in
from ibpbridge.family.job import Sector
from ibpbridge.family.keys import exponents_of, keys_of, mask_of

LOWEST_TUBE = 6  # the rank from which a tube saves more than finding its width costs


def _different(*parts: Integers) -> Integers:
    monomials = np.concatenate(parts)
    return monomials[distinct(keys_of(monomials))[0]]


def paths_of(targets: Integers) -> Integers | None:
    """The monomials on all paths; None if the rank is too low for a tube."""
    paths = ends = _different(np.maximum(-targets, 0))
    if paths.sum(axis=1).max(initial=0) < LOWEST_TUBE:
        return None
    while len(ends := ends[ends.any(axis=1)]):
        ends[np.arange(len(ends)), ends.shape[1] - 1 - (ends[:, ::-1] > 0).argmax(axis=1)] -= 1
        known, paths = len(paths), _different(paths, ends)
        ends = paths[known:]
    return paths


class Numerators:
    """The tube of width w is reached from the paths by raising w exponents and lowering w - 1.

    Layer w is what that adds to the next thinner tube. With no paths, it is all monomials of degree w.
    """

    def __init__(self, sector: Sector, size: int, paths: Integers | None = None) -> None:
        self.is_tube, self._sector, self._size = paths is not None, sector, size
        self._is_line = mask_of(sector, size)
        self._layers = [] if paths is None else [_different(paths * ~self._is_line)]

    def _layer(self, width: int) -> Integers:
        if not self.is_tube:
            return exponents_of(~self._sector, self._size, width)
        while len(self._layers) <= width:
            known, units = np.concatenate(self._layers), np.eye(self._size, dtype=np.int64)
            edge = known if len(self._layers) == 2 else self._layers[-1]
            if len(self._layers) > 1:
                monomial, variable = np.nonzero(edge)
                edge = _different(edge, edge[monomial] - units[variable])
            raised = (edge[:, None] + units[~self._is_line]).reshape(-1, self._size)
            self._layers.append(_different(known, edge, raised)[len(known) :])
        return self._layers[width]

    def widths(self, integrals: Integers) -> Integers:
        """Of the thinnest tube that holds each; 0 if there is no tube."""
        widths = np.zeros(len(integrals), np.int64)
        if self.is_tube:
            keys, outside, width = keys_of(np.maximum(-integrals, 0)), np.arange(len(integrals)), 0
            while len(outside := outside[places_in(keys_of(self._layer(width)), keys[outside]) < 0]):
                widths[outside] = width = width + 1
        return widths

    def between(self, rank: int, done: int, width: int) -> Integers:
        """Those of this rank in the layers after `done`, up to `width`."""
        if not self.is_tube:
            return self._layer(rank)[: None if done < rank <= width else 0]
        layers = [self._layer(0)[:0], *map(self._layer, range(done + 1, min(width, rank) + 1))]
        return np.concatenate([layer[layer.sum(axis=1) == rank] for layer in layers])
