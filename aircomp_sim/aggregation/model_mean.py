"""Sorts a model's arrays into those that go over the air and the rest, and rejoins their means."""

from itertools import compress
from typing import Any

from aircomp_sim.aggregation.models import Model, find_first_copies
from aircomp_sim.aggregation.packing import PackedModel, error_free_mean, match_error_free
from aircomp_sim.core.arrays import Real


class ModelMean:
    """The weighted mean of the devices' models, apart from the arrays that are still to be sent.

    The arguments are the models, their weights `[device]`, and `error_free` of `Link.aggregate`.

    Attributes:
        packed: The arrays that go over the air, or None if there are none.
        sent: The indices of those arrays among the model's.
        error_free_entries: The number of entries in the arrays that are never sent.
        is_mostly_free: Whether the devices' means, which travel free, dominate most of the entries
            that differ between the devices.
    """

    def __init__(self, model: Model, weights: Real, error_free: Any) -> None:
        arrays = model.arrays
        self._arrays = arrays
        self._first_copies = find_first_copies(arrays, weights)  # tied weights are averaged once
        requested = set(compress(self._first_copies, match_error_free(arrays, error_free)))
        distinct = dict.fromkeys(self._first_copies)
        floats = [i for i in distinct if i not in requested and arrays[i].dtype.kind not in "biu"]
        to_pack = [index for index in floats if arrays[index].size > 1]
        packed = PackedModel([arrays[index] for index in to_pack], weights) if to_pack else None
        self.sent = list(compress(to_pack, packed.is_sent)) if packed else []
        self.packed = packed if self.sent else None
        unsent = distinct.keys() - set(self.sent)
        self._unsent_means = {index: error_free_mean(arrays[index], weights) for index in unsent}

        never_sent = distinct.keys() - set(to_pack)
        self.error_free_entries = sum(arrays[i].size for i in self._first_copies if i in never_sent)
        scalars = sum(
            len({value.item() for value in compress(arrays[index].values, weights)}) > 1
            for index in floats
            if arrays[index].size == 1
        )
        free = scalars + (packed.free_samples if packed else 0)
        self.is_mostly_free = 2 * free > scalars + (packed.differing_samples if packed else 0)

    def unpack(self, samples: Real) -> list[Any]:
        """Returns each array's mean in the caller's form, given the packed mean `[sample]`."""
        sent_means = self.packed.split(samples) if self.packed else []
        means = self._unsent_means | dict(zip(self.sent, sent_means, strict=True))
        return [
            array.to_input_form(means[index])
            for index, array in zip(self._first_copies, self._arrays, strict=True)
        ]
