"""Complete a table of births by parity. Its axes are population, year, sex, parity and age."""

import numpy as np

from kinxr._rates.batch import Batch

_NAME = "parity_fertility"


def completed_table(batch: Batch, as_ratios: bool) -> np.ndarray:
    """Fill the table's gaps from the nearest age or year, and give men who have none the women's.

    `as_ratios` says that `fertility` sets the level, and the table only the ratios between parities.
    Otherwise there are no births outside the table's ages.
    """
    table = batch.values[_NAME]
    if as_ratios:  # an age without births says nothing of the ratios
        table = np.where((table > 0).any(axis=3, keepdims=True), table, np.nan)
    if not np.isnan(table).any():
        return table
    known_age = ~np.isnan(table).all(axis=3, keepdims=True)
    table = _nearest(table, axis=4)
    if not as_ratios:
        begun = np.logical_or.accumulate(known_age, axis=-1)
        not_over = np.logical_or.accumulate(known_age[..., ::-1], axis=-1)[..., ::-1]
        table = np.where((begun & not_over) | np.isnan(table), table, 0)
    table = _nearest(table, axis=1)
    table = np.where(np.isnan(table), table[:, :, :1], table)
    problem = "has no rate at any age or in any year. Fill it in, or merge that parity with the one before."
    batch.refuse(_NAME, np.isnan(table).all(axis=(1, 4), keepdims=True), problem)
    return table


def _nearest(values: np.ndarray, axis: int) -> np.ndarray:
    values = np.moveaxis(values, axis, -1)
    known, positions = ~np.isnan(values), np.arange(values.shape[-1])
    if known.all():
        return np.moveaxis(values, -1, axis)
    far = 2 * len(positions)
    before = np.maximum.accumulate(np.where(known, positions, -far), axis=-1)
    after = np.minimum.accumulate(np.where(known, positions, far)[..., ::-1], axis=-1)[..., ::-1]
    nearest = np.where(positions - before <= after - positions, before, after).clip(0, len(positions) - 1)
    return np.moveaxis(np.take_along_axis(values, nearest, axis=-1), -1, axis)
