"""The time and memory of a test of simulated genotypes, with 1% of the calls missing."""

from pathlib import Path

import numpy as np
from bed_reader import open_bed

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import WARM, at_most, in_new_process, note

SAMPLES, BLOCK = 1000, 50_000


def write_bed(path: Path, n_variants: int, share_missing: float = 0.01) -> None:
    """Independent calls with an allele frequency of 0.3. Each byte holds four, at two bits each."""
    rng = np.random.default_rng(0)
    # The codes are: two of the first allele, missing, one, and none.
    shares = (1 - share_missing) * np.array([0.09, 0, 0.42, 0.49])
    shares[1] = share_missing
    bytes_ = rng.choice(4, (2**16, 4), p=shares) @ [1, 4, 16, 64]
    with open(path, "wb") as bed, open(path.with_suffix(".bim"), "w") as bim:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, n_variants, BLOCK):
            numbers = range(start, min(start + BLOCK, n_variants))
            bed.write(bytes_.astype("u1")[rng.integers(0, 2**16, len(numbers) * SAMPLES // 4, "u2")].data)
            bim.writelines(f"{1 + 22 * n // n_variants}\trs{n}\t0\t{1 + 40 * n}\tA\tG\n" for n in numbers)
    path.with_suffix(".fam").write_text("".join(f"f{n} s{n} 0 0 1 {1 + n % 2}\n" for n in range(SAMPLES)))


def from_bed(folder: Path) -> dict[str, str]:
    write_bed(path := folder / "calls.bed", 2000)
    np.testing.assert_array_equal(oocore.open_data(path), open_bed(path).read())
    write_bed(path, 5_000_000)
    work = f"oocore.compare({str(path)!r}, 'phenotype', 'energy', missing='impute', rng=0)"
    took, peak = in_new_process(WARM, work)
    path.unlink()
    note("Genotypes, peak", peak, at_most(peak, 1000, " MB"))
    row = ["`energy`", f"{took:.0f} s", f"{peak:.0f} MB"]
    return {"genotypes": table(["Test", "Time", "Peak memory"], [row])}
