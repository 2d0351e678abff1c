"""Smaller studies drawn from a pilot: by whole units, and with its mix of strata."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oocore.design.design import Design, generator
from oocore.design.unit_sizes import matched_samples
from oocore.errors import InputError
from oocore.simulation.data_sets import check_testable
from oocore.simulation.samplers import Sizes


@dataclass(frozen=True, eq=False)
class Subsampling:
    design: Design
    #: Each sample's unit, where every unit holds several groups.
    crossed: np.ndarray | None = None

    @property
    def counted(self) -> str:
        """What a study's sizes count."""
        return "samples" if self.design.units is None and self.crossed is None else "units"

    @cached_property
    def available(self) -> np.ndarray:
        """The largest size of each group."""
        if self.crossed is None:
            return self.design.sizes
        return np.full(len(self.design.labels), self.crossed.max() + 1)

    def usual_sizes(self) -> list[Sizes]:
        """Up to five equal sizes, as far as half the smallest group."""
        smallest = self.available.min()
        steps = np.linspace(min(4, smallest), max(min(4, smallest), smallest // 2), 5)
        return [(int(size),) * len(self.available) for size in np.unique(steps.round())]

    def check(self, sizes: Sizes) -> list[str]:
        """Refuse sizes that the pilot cannot fill, and say where its subsamples are much alike."""
        of = "of" if self.counted == "samples" else "units of"
        held = ", ".join(
            f"{n} {of} {name!r}" for name, n in zip(self.design.labels, self.available, strict=True)
        )
        if len(sizes) != len(self.available) or (sizes > self.available).any():
            raise InputError(
                f"Groups of {sizes} cannot be drawn from a pilot with {held}. Drawing one twice would "
                "inflate the power. Give smaller sizes, one for each group, or use a generator."
            )
        if self.crossed is not None and len(set(sizes)) > 1:
            raise InputError(
                f"Every unit holds several groups, so groups of {sizes} have no meaning. Give one size, the "
                "number of units."
            )
        if (sizes <= self.available / 2).all():
            return []
        return [
            f"Some subsamples take over half of a group of the pilot ({held}). They are much alike, so their "
            "power tends to the pilot's own verdict and says less about a new study."
        ]

    def draw(self, sizes: Sizes, seed: int) -> tuple[np.ndarray, Design]:
        """The samples of one study, and their design."""
        design, rng = self.design, generator(seed, "subsample")
        if self.crossed is not None:
            samples = np.flatnonzero(np.isin(self.crossed, rng.permutation(self.available[0])[: sizes[0]]))
        else:
            samples = rows = self._rows(sizes, rng)
            if design.units is not None:
                samples = np.flatnonzero(np.isin(design.units, rows))
        # A study of these units would match their sizes, as every analysis does.
        samples = samples[matched_samples(check_testable(design.subset(samples)), seed)]
        return samples, check_testable(design.subset(samples))

    def _rows(self, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
        design = self.design
        table, strata = design.table, design.strata
        groups = [rng.permutation(np.flatnonzero(design.codes == group)) for group in range(len(sizes))]
        if len(table) == 1:
            return np.concatenate([rows[:size] for rows, size in zip(groups, sizes, strict=True)])
        # Pairs and matched sets are taken one after another, whole ones first, so that they stay together.
        # Through larger strata go even steps, which give each its share of a group, to within one.
        matched = len(table) > 4 and np.median(table.min(axis=1)) <= 2
        places = rng.permutation(len(table)) + len(table) * (matched & ~table.all(axis=1))
        start, chosen = rng.random(), []
        for rows, size in zip(groups, sizes, strict=True):
            steps = np.arange(size) if matched else ((start + np.arange(size)) * len(rows) / size).astype(int)
            chosen.append(rows[np.argsort(places[strata[rows]], kind="stable")[steps]])
        return np.concatenate(chosen)
