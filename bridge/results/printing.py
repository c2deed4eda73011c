"""Many coefficients as text. Of a numerator, only an integer and a monomial are taken out."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibpbridge.algebra.factoring import Key, factor_text
from ibpbridge.algebra.rational import Printed
from ibpbridge.interpolation.coefficient import Coefficients
from ibpbridge.interpolation.terms import Terms, integers_of, words_of

_Product: TypeAlias = tuple[tuple[str, int], ...]


def printed(batch: Coefficients, names: Sequence[str]) -> list[Printed]:
    """Each of them, with `names` for the variables."""
    lengths, exponents, words = batch.lengths, batch.numerators.exponents, batch.numerators.words
    starts = batch.ends - lengths
    monomials = np.column_stack([np.minimum.reduceat(column, starts) for column in exponents.T])
    # A numerator with a long integer keeps its content, which machine words cannot find.
    contents = np.abs(np.gcd.reduceat(np.where(words[:, 1:].any(axis=1), 1, words[:, 0]), starts))
    contents[(words[starts, 0] < 0) & ~words[starts, 1:].any(axis=1)] *= -1
    rest = Terms(
        exponents - np.repeat(monomials, lengths, axis=0), words // np.repeat(contents, lengths)[:, None]
    )
    denominators = integers_of(batch.denominators)
    common = np.gcd(contents.astype(object), denominators)
    found = []
    for top, text, bottom, (above, below) in zip(
        (contents // common).tolist(),
        rest.texts(batch.ends, names),
        decimals(denominators // common),
        _products(batch, monomials, names),
        strict=True,
    ):
        if top != 1:
            above = ((str(top), 1), *above)
        if text != "1" or not above:
            above = (*above, (text, 1))
        found.append(Printed(above, below if bottom == "1" else ((bottom, 1), *below)))
    return found


def decimals(integers: NDArray[Any]) -> list[str]:
    """Of integers that are not 0, of any length."""
    constants = Terms(np.zeros((len(integers), 1), np.uint8), words_of(integers))
    return constants.texts(np.arange(1, len(integers) + 1), [""])


def _products(
    batch: Coefficients, monomials: NDArray[Any], names: Sequence[str]
) -> list[tuple[_Product, _Product]]:
    """The factors above and below the line. Coefficients that have the same share them."""
    columns = {name: column.astype(np.int32) for name, column in zip(names, monomials.T, strict=True)}
    for k in np.flatnonzero(batch.powers.any(axis=0)).tolist():
        text = factor_text(Key(batch.factors[k]), tuple(names))
        columns[text] = columns.get(text, 0) + batch.powers[:, k]
    texts = sorted(columns, key=lambda text: (len(text), text))
    powers = np.column_stack([columns[text] for text in texts])
    keys = powers.view(np.dtype((np.void, powers.strides[0]))).ravel().tolist()
    shared = {}
    for key, row in dict(zip(keys, range(len(keys)), strict=True)).items():
        own = [item for item in zip(texts, powers[row].tolist(), strict=True) if item[1]]
        shared[key] = tuple([item for item in own if item[1] > 0]), tuple([(t, -k) for t, k in own if k < 0])
    return [shared[key] for key in keys]
