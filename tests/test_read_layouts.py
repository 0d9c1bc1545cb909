"""Ordinary files: LaTeX, VizieR's exports, workbooks, ragged rows, and the variants of other programs' formats."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from reading import EPOCH, FAULTS, MJD, OTHER, RHO, RHO_ERR, THETA, THETA_ERR, assert_usual, degrees, load, table

from jaxorbit import InputError, read

COLUMNS = (EPOCH, THETA, THETA_ERR, RHO, RHO_ERR)
ROWS = list(zip(*(column.tolist() for column in COLUMNS), strict=True))
MOMENTS = [datetime.datetime(1858, 11, 17) + datetime.timedelta(day) for day in MJD]


def filled(head, row, foot=""):
    """`row` has T, A, a, R and r between angle brackets where the five numbers go, and M and m for mas."""
    lines = []
    for values in ROWS:
        line = row
        for letter, value in zip("TAaRrMm", (*values, 1e3 * values[3], 1e3 * values[4]), strict=True):
            line = line.replace(f"<{letter}>", f"{value:.10f}").replace(
                f"<{letter}'>", f"{value:.10f}".replace(".", r"\farcs")
            )
        lines.append(line)
    return "\n".join([head, *lines, foot])


LATEX = {
    "deluxetable": filled(
        r"""\begin{deluxetable*}{l@{}ccc}[t]
\tabletypesize{\small} \tablewidth{0pt}
\tablecaption{Measures \& notes, 2001--2015\label{t}}
\tablehead{
\colhead{Epoch\tablenotemark{a}} & \colhead{Position} & \colhead{$\rho$} & \colhead{$\Delta m$} \\ % a remark
\colhead{} & \colhead{Angle} & \colhead{} & \colhead{} \\
\colhead{(yr)} & \colhead{($^{\circ}$)} & \colhead{($\arcsec$)} & \colhead{(mag)} \\
\colhead{(1)} & \colhead{(2)} & \colhead{(3)} & \colhead{(4)}}
\startdata""",
        r"<T>\tablenotemark{b} & \phn<A> $\pm$ <a>\phd & $<R>\,\pm\,<r>$$^{\rm c}$ & \nodata \\[2pt]",
        r"\enddata \tablenotetext{a}{Julian year.} \end{deluxetable*}",
    ),
    "tabular": filled(
        r"""\begin{table}\caption{The pair}\centering
\begin{tabular}{|l|*{4}{r}|}\toprule
Date & \multicolumn{2}{c}{P.A. (deg)} & \multicolumn{2}{c}{Separation (mas)} \\ \cmidrule(lr){2-3}
 & value & error & value & error \\ \midrule""",
        r"\textbf{<T>} & <A> & <a> & <M> & <m> \\ \hline",
        r"\bottomrule \end{tabular}\end{table}",
    ),
    "marks for units": filled(
        r"Year & $\vartheta$ & $\sigma_{\theta}$ & Sep. & $\sigma_{\rm sep}$ \\",
        "<T> & <A>$^\\circ$ & <a> &\n <R'> & <r'> \\\\",
    ),
    "units in the caption": filled(
        r"""\begin{tabular}{cc} Star & $V$ \\ A & 5.1 \end{tabular}
\begin{longtable}{ccc}\caption{Separations are in mas.}\\
Epoch & PA & Sep \\ \endfirsthead Epoch & PA & Sep \\ \endhead
\multicolumn{3}{c}{Speckle} \\""",
        r"<T> & $<A>^{+<a>}_{-<a>}$ & <M>\,$\pm$\,<m> \\",
        r"\end{longtable}",
    ),
}


@pytest.mark.parametrize("name", LATEX)
def test_latex(tmp_path, name):
    assert_usual(load(tmp_path, LATEX[name]), errors=True)


def test_latex_rows_keep_their_lines(tmp_path):
    text = (FAULTS / "deluxetable.tex").read_text()
    data = load(tmp_path, text.replace("$195.2\\pm2.0$", "\\nodata").replace("2004 Mar", "%2004 Mar"))
    assert data.line[:2].tolist() == [6, 9]
    assert data.source.skipped == ((7, "only one coordinate"), (8, "commented out"))
    for cell in ("$205.0^{+2}_{-3}$", r"$2.05\times10^{2}$", r"$\sim205$"):
        with pytest.raises(InputError, match=r"line 8: .*not a number"):
            load(tmp_path, text.replace("$205.0\\pm2.0$", cell))


def test_latex_with_an_origin_in_its_head_and_an_empty_first_row(tmp_path):
    head = r"HJD & Star & PA & Sep \\ $-$2450000 & & (deg) & (arcsec) \\ 1000.5 & X & \nodata & \nodata \\"
    assert_usual(load(tmp_path, table(head, MJD - 49999.5, "X", THETA, [rf"{x} \\" for x in RHO], mark=" & ")))


def test_latex_headings_may_split_the_rows(tmp_path):
    other = table(r"\cutinhead{AC}", EPOCH, degrees(OTHER), [rf"{x} \\" for x in abs(OTHER)], mark=" & ")
    content = filled("epoch & theta & rho \\\\\n\\sidehead{AB}", r"<T> & <A> & <R> \\", other)
    with pytest.raises(InputError, match="headings split"):
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, pair="AB"))


@pytest.mark.parametrize("mark", ["\t", ";", "|"])
def test_vizier(tmp_path, mark):
    head = """#
#   VizieR Astronomical Server
#    Date: 2024-05-01T10:00:00 [V7.3]
#Coosys\tB1950:\teq_FK4 B1950
#INFO\t-c.eq=J2000
#Column\t_RAJ2000\t(A11)\tRight ascension (FK5, Equinox=J2000.0) at Epoch=J2000\t[ucd=pos.eq.ra]
#Column\tObs\t(F9.4)\tDate of observation (Julian year - 2000)\t[ucd=time.epoch]
#Column\te_Dmag\t(F4.2)\t? Error of Dmag\t[ucd=stat.error]
_RAJ2000,recno,Name,Obs,PA,e_PA,Sep,e_Sep,Filt,Dmag,e_Dmag,n_Sep
"h:m:s", , ,yr,deg,deg,mas,mas,nm,mag,mag,
-----,--,---,---,---,---,---,---,---,---,---,-""".replace(",", mark).replace(f"FK5{mark}", "FK5,")
    numbers = (EPOCH - 2000, THETA, THETA_ERR, 1e3 * RHO, 1e3 * RHO_ERR)
    content = table(head, "12 30 00.1", np.arange(10), "XYZ  1 AB", *numbers, 550, "    ", 0.1, " ", mark=mark)
    assert_usual(load(tmp_path, content + "\n#END#\n"), errors=True)
    padded = (FAULTS / "vizier.tsv").read_text().replace("\n", "\t\n").replace("\t", mark)
    assert load(tmp_path, padded).has_error.sum() == 12


TEXTS = {
    "tabs, with blanks in cells": filled(
        "Site\tDate\tPA\tPA err\tSep (arcsec)\tSep err\tRA\tNote",
        "La Silla 2\t<T>\t<A>\t<a>\t<R>\t<r>\t12 30 00\ta, b; c",
    ),
    "gaps, with blanks in cells": filled(
        "Site     Mean epoch  Position angle  PA err  Sep (mas)  Sep err", "La Silla  <T>  <A>  <a>  <M>  <m>"
    ),
    "names of several words": filled("# Date Position Angle PA err Sep (mas) Sep err", "<T> <A> <a> <M> <m>"),
    "two rows of names": filled("Epoch,PA,,Sep,\n,value,error,value,error\nyr,deg,deg,mas,mas", "<T>,<A>,<a>,<M>,<m>"),
    "short rows under a comment": filled(
        "# epoch,theta,theta_err,rho,rho_err,corr,note", "<T>,<A>,<a>,<R>,<r>"
    ).replace("0.0020000000\n", "0.002,0,thin cloud\n", 1),
    "short rows between blanks": filled("epoch theta theta_err rho rho_err plx", "<T> <A> <a> <R> <r>").replace(
        "0.0020000000\n", "0.002 30\n", 1
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    assert_usual(load(tmp_path, TEXTS[name]), errors=True)


def test_dates_with_blanks_between_blanks(tmp_path):
    dates = [moment.strftime("%Y %b %d %H:%M:%S") for moment in MOMENTS]
    assert_usual(load(tmp_path, table("date theta rho(arcsec)", dates, THETA, RHO, mark=" ")))


def test_a_row_may_leave_off_all_its_errors(tmp_path):
    data = load(tmp_path, "epoch,theta,rho,theta_err,rho_err\n2001,10,1,1,.02\n2002,11,1\n")
    assert data.has_error.tolist() == [True, False]
    with pytest.raises(InputError, match=r"line 3: .*3 cells"):
        load(tmp_path, "a,b,c,d\n2001,10,1,.02\n2002,1,.02\n", columns="epoch,theta,error,rho")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("epoch,theta,rho\n20011,1,1\n2002,2,1\n2003,3,1", "line 2: the epoch '20011'"),
        ("MJD,theta,rho (mas)\n2001.5,1,1\n55000,2,1\n55100,3,1", "line 2: the epoch '2001.5'"),
        ("epoch;theta;rho\n2001,5;1,5;1,5\n2002,5;2.5;1,5", "line 3: '2.5' has a point"),
        ("epoch,theta,rho\n2001,1,1,7\n2002,2,1,7\n2003,3,1,7", "line 1: the header has 3 names"),
    ],
)
def test_the_line_at_fault_is_the_one_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Object: X\nPlx: 31 0.5\n45000 1 .5 2 .5 V2\n45001 1 .5 V: x", "<T> <A> <R> 0.002 I1"),
        ("Object,X,,\npar,31,0.5,\n*P,20,,\nC old,,\n45000,1,.5,2,.5,V2\n45001,1,.5,Vb", "<T>,<A>,<R>,0.002,I1,XX"),
        ("Object:;X\nParallax:;0.031 0.0005 # arcsec\n45000;1;.5;Va\n45001;1;.5;Vb", "<T>;<A>;<R>;0.002;I1"),
        ("Object: X\npar 31 0.5\n45000, 1, .5 Va\n45001, 1, .5 Vb", "<T>, <A>, <R>, 0.002 I2"),
    ],
)
def test_variants_of_orbit(tmp_path, head, row):
    data = load(tmp_path, filled(head, row), epoch_format="jyear")
    assert_usual(data)
    assert data.parallax == pytest.approx((31, 0.5))
    assert [row.reason for row in data.source.skipped] == ["a radial velocity"] * 2


def test_a_table_may_have_i1_as_a_label(tmp_path):
    assert_usual(load(tmp_path, filled("Object,epoch,theta,rho,filter", "X,<T>,<A>,<R>,I1")))


@pytest.mark.parametrize(
    "start", ["2006.90000  143.14", "2006.9000012  143.14", "2006.900001   143.14", "2006.900001q143.14"]
)
def test_wds_dates_that_overflow(tmp_path, start):
    clean = read(FAULTS / "long_date.txt")
    data = load(tmp_path, (FAULTS / "long_date.txt").read_text().replace("2006.900001 143.14", start))
    np.testing.assert_allclose([data.epoch, data.east], [clean.epoch, clean.east], rtol=1e-8)
    np.testing.assert_allclose(data.cov, clean.cov, rtol=1e-6)


def test_orvara_ignores_what_follows_its_columns(tmp_path):
    header = "# Date Sep Err_sep PA Err_PA Sep_PA_corr PlanetID"
    for head, row, options in [(header, "0 0 12.5 x", {}), ("", "NIRC2", {"format": "orvara"})]:
        data = load(tmp_path, filled(head, f"<T> <R> <r> <A> <a> {row}"), epoch_format="jyear", **options)
        assert_usual(data, errors=True)


def workbook(epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


HEADER = ["Date", "PA\n(deg)", "PA err", 'Sep (")', "Sep err"]


@pytest.mark.parametrize("origin", [None, datetime.datetime(1904, 1, 1)])
def test_workbooks(tmp_path, origin):
    rows = [[None, moment, *row[1:], "=1+1"] for moment, row in zip(MOMENTS, ROWS, strict=True)]
    measures = [[None, "My pair, 2001 to 2015"], [], [None, *HEADER, "check"], *rows, [], [None, "From my log"]]
    data = load(tmp_path, workbook(origin, about=[["Notes"], [1, 2, 3]], measures=measures))
    assert_usual(data, errors=True)
    assert (data.source.format, data.line[0]) == ("xlsx", 4)


def test_a_sheet_for_each_pair(tmp_path):
    content = workbook(wide=[HEADER, *([2001 + k, 10, 1, 5, 0.1] for k in range(4))], close=[HEADER, *ROWS])
    data = load(tmp_path, content)
    assert_usual(data, errors=True)
    assert "'close' was taken" in data.source.notes[0]
    assert (len(wide := load(tmp_path, content, pair="wide")), wide.source.pair) == (4, "wide")


def test_formulas(tmp_path):
    content = workbook(data=[HEADER, [2001, "=5*2", 1, "=1/2", 0.01]])
    with pytest.raises(InputError, match=r"row 2: .*formula '=5\*2'.*save it again"):
        load(tmp_path, content)
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            new.writestr(name, text.replace(b"<v />", b"<v>10</v>", 1).replace(b"<v />", b"<v>0.5</v>", 1))
    assert load(tmp_path, buffer.getvalue()).east[0] == pytest.approx(0.5 * np.sin(np.radians(10)))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    buffer = io.BytesIO(workbook(data=[HEADER, *ROWS]))
    with pytest.raises(InputError, match="openpyxl cannot read this"):
        load(tmp_path, buffer.getvalue()[:-30])
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b" " * 21_000_000)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="over the limit of 20 MB"):
        load(tmp_path, buffer.getvalue())


def test_a_header_with_a_doubled_tab(tmp_path):
    assert_usual(load(tmp_path, table("epoch\t\ttheta\trho\tref", EPOCH, THETA, RHO, "Smith et al.", mark="\t")))


def test_a_row_of_means_is_skipped(tmp_path):
    data = load(tmp_path, table("epoch,theta,rho", EPOCH, THETA, RHO) + "Mean,180,0.2\n")
    assert_usual(data)
    assert [row.reason for row in data.source.skipped] == ["a summary of other rows"]


def test_the_types_of_an_rdb_file(tmp_path):
    assert_usual(load(tmp_path, table("epoch\ttheta\trho\nN\tN\t10N", EPOCH, THETA, RHO, mark="\t")))


def test_a_colon_marks_an_uncertain_value(tmp_path):
    data = load(tmp_path, table("epoch,theta,rho", EPOCH, [f"{THETA[0]}:", *map(str, THETA[1:])], RHO))
    assert_usual(data)
    assert any("uncertain" in note for note in data.source.notes)
