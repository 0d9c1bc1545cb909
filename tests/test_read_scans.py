"""The readers of Gaia's scans: the archive's formats, as ESA and astropy write them, and flat tables."""

import base64
import gzip
import struct

import astrometry
import numpy as np
import pytest
from astropy.io import fits, votable
from astropy.table import Table

import jaxorbit as jo
from jaxorbit._blocks.scans.single_star import single_star
from jaxorbit._readers.scans import sources

EXAMPLE = astrometry.table_in(jo.example("gaia"))
OTHER = EXAMPLE | {"abscissa": EXAMPLE["abscissa"] + 1}
TEXT = jo.example("gaia").read_text()
SAMPLE = "gaia/EPOCH_ASTROMETRY-Gaia DR4_INT2 1"
NAMES = (4318465066420528001, 4318465066420528002)  # as floats, these are one number
USED = np.array([0, 1, 1, 1, 0, 1, 1, 1, 1, 1], bool)


def assert_is_the_example(scans, shift=0.0):
    found = (scans.epoch, scans.abscissa - shift, scans.error, scans.angle, scans.parallax_factor)
    for role, values in zip(astrometry.ROLES, found, strict=True):
        assert values == pytest.approx(EXAMPLE[role], abs=2e-7), role


def written(tmp_path, content, name="scans"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize("packed", [False, True])
def test_the_five_files_of_the_sample_give_the_same_transits(real, packed, tmp_path):
    paths = [real / f"{SAMPLE}.{ending}" for ending in ("csv", "ecsv", "fits", "votplain.xml", "xml")]
    first, *others = (jo.read(written(tmp_path, gzip.compress(x.read_bytes())) if packed else x).scans for x in paths)
    assert (len(first), first.ccds.sum()) == (77, 672)
    for other in others:
        for name in ("epoch", "abscissa", "error", "angle", "parallax_factor", "ccds"):
            assert getattr(other, name) == pytest.approx(getattr(first, name), abs=1e-7), name


def test_with_its_excess_noise_the_sample_has_the_solution_of_gaiasupdate(real):
    """The figures are from gaiasupdate 0.1.2, which adds that noise to the error of each CCD."""
    table = Table.read(real / f"{SAMPLE}.votplain.xml")
    stated = single_star(jo.read(table).scans)
    for errors, excess in table.iterrows("centroid_pos_error_al", "agis_source_excess_noise"):
        errors[:] = np.hypot(errors, excess)
    found = single_star(jo.read(table).scans)
    print(stated, found)
    theirs = {
        "parallax": 3.067135,
        "pmra": -9.898320,
        "pmdec": 6.011773,
        "ra_offset": -0.006004,
        "dec_offset": -0.002786,
    }
    assert found.best == pytest.approx(theirs, abs=2e-5) and found.error["parallax"] == pytest.approx(
        0.011594, abs=1e-6
    )


def archive():
    """The example twice, the second time 1 mas further on. Each CCD is off, by amounts that cancel among those used."""

    def ccds(values, slope=0.0):
        centred = np.arange(10) - np.arange(10)[USED].mean()
        return np.tile(values[:, None] + slope * centred, (2, 1))

    nanoseconds = ((EXAMPLE["epoch"] - 2000) * 365.25 + 2451545 - 2455197.5) * 86400e9
    columns = {
        "source_id": np.repeat(NAMES, 70),
        "obs_time_bary_corr": np.full(140, 3e11),
        "centroid_pos_al": ccds(EXAMPLE["abscissa"], 0.1) + 99 * ~USED + np.repeat([[0], [1]], 70, 0),
        "centroid_pos_error_al": ccds(EXAMPLE["abscissa_err"] * USED.sum() ** 0.5),
        "used_by_agis_al": np.tile(USED, (140, 1)),
        "scan_pos_angle": ccds(EXAMPLE["scan_angle"], 1e-4),
        "parallax_factor_al": np.tile(EXAMPLE["parallax_factor"], 2),
        "obs_time_tcb": ccds(nanoseconds - 3e11, 4.85e9).astype(np.int64),
    }
    units = {"obs_time_tcb": "ns", "obs_time_bary_corr": "ns", "centroid_pos_al": "mas", "scan_pos_angle": "deg"}
    return Table(columns, units=units)


def of_varying_length(table):
    for name in (name for name in table.colnames if table[name].ndim == 2):
        cells = np.empty(len(table), object)
        for k, row in enumerate(np.array(table[name])):
            cells[k] = np.ma.array(row, mask=False)
        table[name] = Table.Column(cells, unit=table[name].unit)
    return table


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "tabledata", "binary", "binary2", "memory"])
def test_an_archive_of_two_sources(format, varying, tmp_path):
    source = of_varying_length(archive()) if varying else archive()
    if format != "memory":
        how = (
            {"format": format}
            if format in ("ascii.ecsv", "fits")
            else {"format": "votable", "tabledata_format": format}
        )
        source.write(tmp_path / "file", **how)
        source = tmp_path / "file"
    for shift, name in enumerate(NAMES):
        assert_is_the_example(jo.read(source, pair=name).scans, shift)
    with pytest.raises(jo.InputError, match=f"--pair {NAMES[0]}, or fit them all with `jaxorbit survey`"):
        jo.read(source)


@pytest.mark.parametrize("format", ["fits", "tabledata", "binary2"])
def test_each_table_of_a_file_is_read(format, tmp_path):
    parts, path = (archive()[:70], Table({"flux": [1.0]}), archive()[70:]), tmp_path / "file"
    if format == "fits":
        fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, parts)]).writeto(path)
    else:
        document = votable.from_table(parts[0])
        document.resources[0].tables.extend(votable.tree.TableElement.from_table(document, x) for x in parts[1:])
        document.to_xml(str(path), tabledata_format=format)
    for shift, name in enumerate(NAMES):
        assert_is_the_example(jo.read(path, pair=name).scans, shift)


def test_bits_packed_as_the_votable_standard_has_them(tmp_path):
    table, rows = archive()[:70], b""
    kinds = {"i": ("long", "q"), "f": ("double", "d"), "b": ("bit", "")}
    for row in table:
        rows += b"\0"
        for x in map(np.asarray, row):
            rows += struct.pack(">i", x.size) * x.ndim
            rows += (
                np.packbits(x).tobytes()
                if x.dtype == bool
                else struct.pack(f">{x.size}{kinds[x.dtype.kind][1]}", *x.flat)
            )
    fields = (
        f'<FIELD name="{x.name}" datatype="{kinds[x.dtype.kind][0]}"' + ' arraysize="*"' * (x.ndim - 1) + "/>"
        for x in table.itercols()
    )
    stream = f'<BINARY2><STREAM encoding="base64">{base64.encodebytes(rows).decode()}</STREAM></BINARY2>'
    text = f"<VOTABLE><RESOURCE><TABLE>{''.join(fields)}<DATA>{stream}</DATA></TABLE></RESOURCE></VOTABLE>"
    assert_is_the_example(jo.read(written(tmp_path, text)).scans)


@pytest.mark.parametrize("format", ["fits", "tabledata", "binary2", "gzip"])
def test_a_file_that_is_cut_short_is_refused(format, tmp_path):
    how = {"format": "fits"} if format in ("fits", "gzip") else {"format": "votable", "tabledata_format": format}
    archive()[:70].write(tmp_path / "whole", **how)
    content = gzip.compress(TEXT.encode()) if format == "gzip" else (tmp_path / "whole").read_bytes()
    with pytest.raises(jo.InputError, match=r"cut short|damaged|truncated"):
        jo.read(written(tmp_path, content[: len(content) * 2 // 3]))


@pytest.mark.parametrize("labelled", [False, True])
def test_a_row_for_each_ccd_in_radians_with_flags(labelled, tmp_path):
    table = archive()[:70]
    flat = {
        "transit_id": np.repeat(10**17 + np.arange(70), 10),
        "obs_time_tcb": 2455197.5 + (np.ravel(table["obs_time_tcb"]) + 3e11) / 86400e9,
        "centroid_pos_al": np.ravel(table["centroid_pos_al"]),
        "centroid_pos_error_al": np.ravel(table["centroid_pos_error_al"]),
        "parallax_factor_al": np.repeat(table["parallax_factor_al"], 10),
        "scan_pos_angle": np.radians(np.array(table["scan_pos_angle"]).ravel()),
        "outlier_flag": np.tile(~USED, 70).astype(int),
    }
    Table({k: np.array(x) for k, x in list(flat.items())[not labelled :]}).write(tmp_path / "x", format="ascii.basic")
    data = jo.read(tmp_path / "x")
    assert_is_the_example(data.scans)
    assert "radians" in " ".join(data.source.notes) and not data.source.lost_rows


def test_units_and_roles_are_taken_from_the_header_or_the_options(tmp_path):
    table = EXAMPLE | {"epoch": 51544.5 + (EXAMPLE["epoch"] - 2000) * 365.25}
    table |= {name: table[name] / 1e3 for name in ("abscissa", "abscissa_err")}
    rows = "".join(" ".join(map(repr, row)) + "\n" for row in np.transpose(list(table.values())).tolist())
    header = "mjd abscissa[arcsec] abscissa_err[arcsec] scan_angle parallax_factor\n"
    assert_is_the_example(jo.read(written(tmp_path, header + rows)).scans)
    bare, roles = written(tmp_path, rows), ",".join(astrometry.ROLES)
    assert_is_the_example(jo.read(bare, columns=roles, unit="arcsec", epoch_format="mjd").scans)
    with pytest.raises(jo.InputError, match="--epoch-format"):
        jo.read(bare, columns=roles, unit="arcsec")


def with_cell(column, cell, line=5):
    lines = [x.split(",") for x in TEXT.splitlines()]
    lines[line - 1][column] = cell
    return "".join(",".join(x) + "\n" for x in lines)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_cell(2, "1.2x"), "line 5: .*'1.2x'"),
        (with_cell(2, "(1.2)"), "line 5: .*a negative number"),
        (with_cell(3, "0"), "line 5: the abscissa_err is 0"),
        (with_cell(5, "7"), "line 5: the parallax_factor is 7"),
        (with_cell(1, "15.3"), "line 5: the epoch is 15.3"),
        (with_cell(0, ""), "line 5: this row has no source_id"),
        (with_cell(5, "0.1,8"), "line 5: .*6 cells"),
        (with_cell(2, "abscissa[km]", 2), "convert it to mas"),
        (with_cell(5, "other", 2), "give no parallax_factor"),
        (TEXT + "source_id,epoch,abscissa_err,abscissa,scan_angle,parallax_factor", "line 73: this header differs"),
        (astrometry.catalogue([EXAMPLE] * 2).replace("source_id", "name"), "several sources"),
        (astrometry.catalogue([EXAMPLE, OTHER]).replace("source_id", "key"), "line 72: the dates start again"),
        ("\n".join(TEXT.splitlines()[2:]), "If these are Gaia's scans, the roles are epoch, abscissa"),
        (TEXT + with_cell(3, "0.7").splitlines()[4], "line 73: this transit is given twice, with different"),
        ("\n".join(TEXT.splitlines()[:2]), "no rows"),
    ],
    ids=lambda x: x[:20] if len(x) < 60 else "",
)
def test_faults_are_named_with_their_line(text, words, tmp_path):
    with pytest.raises(jo.InputError, match=words):
        jo.read(written(tmp_path, text))


def test_a_row_that_lacks_a_value_is_reported(tmp_path):
    data = jo.read(written(tmp_path, with_cell(2, "NaN")))
    assert len(data.scans) == 69 and data.source.lost_rows and data.source.skipped[0].line == 5


def test_sources_may_be_mixed_only_within_a_window(tmp_path, monkeypatch):
    header, *rows = astrometry.catalogue([EXAMPLE] * 200).splitlines()
    path = written(tmp_path, "\n".join([header, *rows[1:], rows[0]]))
    assert len(jo.read(path, pair=1).scans) == 70
    monkeypatch.setattr(sources, "_WINDOW", 1000)
    assert_is_the_example(jo.read(path, pair=59).scans)  # it lies across two blocks
    with pytest.raises(jo.InputError, match="sort the file by source_id"):
        jo.read(path, pair=1)
