"""Write one small simulated study in the formats that oocore reads.

    python io/make_examples.py [FOLDER]

It needs the extra `formats`, and openpyxl. There are 6 control and 6 treated samples with 24 counts each,
and the treatment triples the first 8. Every file holds the same numbers.
"""

import gzip
import json
import shutil
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import anndata
import biom
import h5py
import nibabel
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from scipy import sparse
from scipy.io import mmwrite, savemat
from scipy.spatial.distance import pdist, squareform

GRID = (4, 3, 2)
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def simulate() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts, with samples in rows, and the sample sheet."""
    rng = np.random.default_rng(0)
    ids = pd.Index([f"S{number:02}" for number in range(1, 13)], name="sample")
    sheet = pd.DataFrame({"condition": ["control"] * 6 + ["treated"] * 6, "batch": [1, 2] * 6}, ids)
    means = np.tile(rng.uniform(2, 60, 24), (12, 1))
    means[6:, :8] *= 3
    return pd.DataFrame(rng.poisson(means), ids, [f"gene{number:02}" for number in range(1, 25)]), sheet


def tabs(frame: pd.DataFrame) -> str:
    return frame.to_csv(sep="\t", lineterminator="\n")


def write_tables(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    study = sheet.join(counts)
    study.to_csv(folder / "study.csv")
    study.to_excel(folder / "study.xlsx", sheet_name="Data")
    study.to_parquet(folder / "study.parquet")
    counts.T.rename_axis("gene").to_csv(folder / "counts.tsv", sep="\t")
    sheet[::-1].to_csv(folder / "samples.csv")
    for name, members in sheet.groupby("condition"):
        counts.loc[members.index].to_csv(folder / f"{name}.csv")
    counts.set_axis(np.arange(400.0, 640, 10), axis="columns").to_csv(folder / "spectra.csv", index=False)
    sheet["condition"].to_csv(folder / "labels.csv", index=False)


def write_genomics(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    accessions = [f"GSM{number:07}" for number in range(1, 13)]
    table = counts.T.set_axis(accessions, axis="columns").rename_axis("ID_REF")
    fields = {
        "title": [f"{label} rep{number % 6 + 1}" for number, label in enumerate(sheet["condition"])],
        "geo_accession": accessions,
        "characteristics_ch1": [f"condition: {label}" for label in sheet["condition"]],
    }
    series = '!Series_title\t"A simulated series"\n\n'
    series += "".join(f'!Sample_{key}\t"' + '"\t"'.join(cells) + '"\n' for key, cells in fields.items())
    series += f"!series_matrix_table_begin\n{tabs(table)}!series_matrix_table_end\n"
    (folder / "series_matrix.txt.gz").write_bytes(gzip.compress(series.encode(), mtime=0))

    soft = "^DATASET = GDS0\n!dataset_title = A simulated dataset\n"
    for number, (label, members) in enumerate([("control", accessions[:6]), ("treated", accessions[6:])], 1):
        soft += f"^SUBSET = GDS0_{number}\n!subset_description = {label}\n"
        soft += f"!subset_sample_id = {','.join(members)}\n!subset_type = agent\n"
    table.insert(0, "IDENTIFIER", table.index.str.upper())
    (folder / "dataset.soft").write_text(f"{soft}!dataset_table_begin\n{tabs(table)}!dataset_table_end\n")

    table = counts.T.rename_axis("NAME")
    table.insert(0, "Description", "simulated")
    (folder / "study.gct").write_text(f"#1.2\n24\t12\n{tabs(table)}")
    (folder / "study.cls").write_text("12 2 1\n# control treated\n" + " ".join("0" * 6 + "1" * 6) + "\n")
    table = pd.concat([sheet.T.assign(Description="na"), table])[table.columns].rename_axis("id")
    (folder / "annotated.gct").write_text(f"#1.3\n24\t12\t1\t2\n{tabs(table)}")

    starts = 1 + 2000 * np.arange(24)
    genes = {"Chr": "chr1", "Start": starts, "End": starts + 1499, "Strand": "+", "Length": 1500}
    table = pd.DataFrame(genes, counts.columns).join(counts.T.rename(columns="mapped/{}.bam".format))
    comment = '# Program:featureCounts; Command:"simulated"\n'
    (folder / "featurecounts.txt").write_text(comment + tabs(table.rename_axis("Geneid")))
    sets = {"raised": counts.columns[:8], "middle": counts.columns[8:16], "last": counts.columns[16:]}
    (folder / "sets.gmt").write_text(
        "".join("\t".join([name, "simulated", *x]) + "\n" for name, x in sets.items())
    )


def write_tools(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    long = sheet[["condition"]].join(counts).reset_index()
    long.melt(["sample", "condition"], var_name="gene", value_name="count").to_csv(
        folder / "long.csv", index=False
    )
    for name, row in counts.iterrows():
        columns = {
            "Length": 1500,
            "EffectiveLength": 1300,
            "TPM": (1e6 * row / row.sum()).round(1),
            "NumReads": row,
        }
        (folder / "salmon" / name).mkdir(parents=True, exist_ok=True)
        (folder / "salmon" / name / "quant.sf").write_text(tabs(pd.DataFrame(columns).rename_axis("Name")))
    proteins = pd.concat([(3 * counts.T).add_prefix("iBAQ "), counts.T.add_prefix("LFQ intensity ")], axis=1)
    proteins.loc["REV__decoy"] = 9
    proteins["Reverse"] = [""] * 24 + ["+"]
    (folder / "proteinGroups.txt").write_text(tabs(proteins.rename_axis("Protein IDs")))
    distances = squareform(pdist(counts, "braycurtis")).round(4)
    (folder / "distances.tsv").write_text(tabs(pd.DataFrame(distances, counts.index, counts.index)))


def write_sparse(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    (folder / "tenx").mkdir(exist_ok=True)
    mmwrite(folder / "tenx/matrix.mtx", sparse.coo_matrix(counts.T))
    (folder / "tenx/barcodes.tsv").write_text("".join(f"{name}\n" for name in counts.index))
    (folder / "tenx/features.tsv").write_text("".join(f"{x}\t{x.upper()}\tGene Expression\n" for x in counts))
    table = {
        "format": "Biological Observation Matrix 1.0.0",
        "format_url": "http://biom-format.org",
        "id": "simulated",
        "generated_by": "make_examples.py",
        "date": "2000-01-01T00:00:00",
        "type": "OTU table",
        "rows": [{"id": name, "metadata": None} for name in counts],
        "columns": [{"id": name, "metadata": {"condition": x}} for name, x in sheet["condition"].items()],
        "matrix_type": "dense",
        "matrix_element_type": "int",
        "shape": counts.T.shape,
        "data": counts.T.to_numpy().tolist(),
    }
    (folder / "study.biom").write_text(json.dumps(table))


def write_microbiome(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    species = [f"Genus species{number:02}" for number in range(1, 25)]
    ids = range(1001, 1025)
    combined = pd.DataFrame({"name": species, "taxonomy_id": ids, "taxonomy_lvl": "S"}).set_index("name")
    (folder / "kraken").mkdir(exist_ok=True)
    for sample, row in counts.iterrows():
        total = row.sum()
        combined[f"{sample}.bracken_num"] = row.to_numpy()
        combined[f"{sample}.bracken_frac"] = (row / total).round(5).to_numpy()
        lines = [f"100.00\t{total}\t0\tR\t1\troot\n", f"100.00\t{total}\t0\tG\t1000\t  Genus\n"]
        for name, taxon, reads in zip(species, ids, row, strict=True):
            if reads:
                lines.append(f"{100 * reads / total:6.2f}\t{reads}\t{reads}\tS\t{taxon}\t    {name}\n")
        (folder / "kraken" / f"{sample}.kreport").write_text("".join(lines))
    (folder / "bracken.tsv").write_text(tabs(combined))

    uuid = "00000000-0000-4000-8000-000000000000"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "table.biom"
        with h5py.File(path, "w") as file:
            biom.Table(counts.T.to_numpy(), counts.columns, counts.index).to_hdf5(file, "make_examples.py")
        with zipfile.ZipFile(folder / "table.qza", "w", zipfile.ZIP_DEFLATED) as archive:
            about = f"uuid: {uuid}\ntype: FeatureTable[Frequency]\nformat: BIOMV210DirFmt\n"
            archive.writestr(f"{uuid}/metadata.yaml", about)
            archive.write(path, f"{uuid}/data/feature-table.biom")


def write_somascan(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    fields = ["SampleId", "SampleType", "SampleGroup"]
    rows = [["^HEADER"], ["!Title", "A simulated study"], ["^COL_DATA"], ["!Name", "SeqId", "Target"]]
    rows += [["^ROW_DATA"], ["!Name", *fields], ["^TABLE_BEGIN"]]
    rows.append(["", "", "", "SeqId", *(f"{10000 + number}-1" for number in range(24))])
    rows.append(["", "", "", "Target", *counts.columns])
    rows.append(fields)
    for sample, row in counts.iterrows():
        rows.append([sample, "Sample", sheet["condition"][sample], "", *row])
    rows.append(["Blank", "Buffer", "", "", *np.ones(24, int)])
    (folder / "study.adat").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def write_surfaces(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    values = counts.to_numpy(np.float32)
    axes = (
        nibabel.cifti2.ScalarAxis(counts.index),
        nibabel.cifti2.BrainModelAxis.from_mask(np.ones(24), "cortex_left"),
    )
    nibabel.Cifti2Image(values, axes).to_filename(folder / "study.dscalar.nii")
    maps = [nibabel.gifti.GiftiDataArray(row, "NIFTI_INTENT_SHAPE") for row in values]
    nibabel.GiftiImage(darrays=maps).to_filename(folder / "study.shape.gii")


def write_arrays(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    values, labels = counts.to_numpy(), sheet["condition"].to_numpy()
    coordinates = {"sample": counts.index, "gene": counts.columns, "condition": ("sample", labels)}
    dataset = xr.Dataset({"counts": (("sample", "gene"), values)}, coordinates)
    dataset.to_netcdf(folder / "study.nc", engine="h5netcdf")
    dataset.to_zarr(folder / "study.zarr", mode="w", zarr_format=3)
    with tempfile.TemporaryDirectory() as scratch:
        dataset.to_zarr(scratch, mode="w", zarr_format=2)
        shutil.make_archive(str(folder / "study.zarr"), "zip", scratch)
    zarr.create_array(folder / "bare.zarr", data=values, overwrite=True)
    np.save(folder / "study.npy", values)
    np.savez(folder / "study.npz", X=values, condition=labels.astype(str), sample=counts.index.to_numpy(str))
    savemat(folder / "study.mat", {"X": values, "Y": 1 + (labels[:, None] == "treated")})
    cells = anndata.AnnData(
        sparse.csr_matrix(values.astype(np.float32)), sheet, pd.DataFrame(index=counts.columns)
    )
    cells.layers["logged"] = np.log1p(values)
    cells.write_h5ad(folder / "study.h5ad")


def write_scans(folder: Path, counts: pd.DataFrame, sheet: pd.DataFrame) -> None:
    volumes = counts.to_numpy(np.int16).T.reshape(*GRID, -1)
    nibabel.Nifti1Image(volumes, AFFINE).to_filename(folder / "volumes.nii.gz")
    (folder / "scans").mkdir(exist_ok=True)
    paths = [f"scans/{name}.nii.gz" for name in sheet.index]
    for number, path in enumerate(paths):
        nibabel.Nifti1Image(volumes[..., number], AFFINE).to_filename(folder / path)
    sheet.assign(scan=paths).to_csv(folder / "scans.csv")
    mask = np.ones(GRID, np.uint8)
    mask[-1] = 0
    nibabel.Nifti1Image(mask, AFFINE).to_filename(folder / "mask.nii.gz")


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        for write in (
            write_tables,
            write_genomics,
            write_tools,
            write_sparse,
            write_microbiome,
            write_somascan,
            write_arrays,
            write_scans,
            write_surfaces,
        ):
            write(folder, *simulate())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
