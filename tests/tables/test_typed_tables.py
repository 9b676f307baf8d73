"""Tables as trials type them: footnotes, typed values, headers in two rows, and files of other kinds."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from pescrow import Plan
from pescrow.errors import DataError, PlanError
from pescrow.tables import decoding, read_arrays, read_table
from pescrow.tables.drafts import draft_plan

HOLM = Plan.from_toml('procedure = "holm"\nalpha = 0.05\n[data]\nid = "endpoint"\np = "p"')
TABLE = "endpoint,n,p\nOS,200,0.02\nPFS,190,0.3\n"
ROWS = {"OS": 0.02, "PFS": 0.3}


def as_text(path, text):
    path.write_text(text)
    return path


def as_workbook(path, text):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([float(c) if c.replace(".", "").isdecimal() else c or None for c in row])
    book.save(path)
    return path


@pytest.fixture(params=[as_text, as_workbook])
def save(request, tmp_path):
    return lambda text: request.param(tmp_path / "data", text)


def read(path, **keys):
    return read_table(HOLM.with_data(**keys), path)


def rows_of(reading):
    return dict(zip(reading.deposit.ids, reading.deposit.intervals.recorded[:, 0], strict=True))


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize(
    "name",
    [
        "Time to first admission for heart or kidney failure",
        "Proportion of patients who were alive at one year",
        "Time to death from any cause.",
        "Change in HbA1c vs. placebo at wk. 12.",
        "Quality of life was not tested",
        "# of falls",
        "Source of infection: lung",
        "a) Change from baseline in the distance walked",
        "Log-rank",
    ],
)
def test_a_row_that_could_be_a_hypothesis_is_not_skipped(save, gap, name):
    path = save(f"{TABLE}{gap}{name},,\n")
    with pytest.raises(DataError, match=f"(Line|Row) {4 + len(gap)}, column 'p'.*missing") as caught:
        read(path)
    assert f"holds only '{name}'" in str(caught.value)
    assert read(path, missing="not-tested").deposit.ids[-1] == name


@pytest.mark.parametrize(
    "notes",
    [
        ["", "a Stratified log-rank test.", "NS = not significant"],
        ["All p-values are from the stratified log-rank test"],
        ["† Two-sided", "CI: confidence interval; HR: hazard ratio"],
        ["Notes", "Adjusted for age", "Intention to treat population at week twelve"],
    ],
)
def test_footnotes_are_skipped_with_a_notice_and_a_record(save, notes):
    reading = read(save(TABLE + "".join(f"{note},,\n" for note in notes)))
    assert rows_of(reading) == ROWS
    assert list(reading.deposit.origin.skipped) == [note for note in notes if note]
    assert f"{3 + len(notes)} was skipped as a remark: '{notes[-1]}'" in reading.notices[-1]


def test_long_text_outside_the_column_of_ids_is_a_footnote(save):
    text = "n,endpoint,p\n200,OS,0.02\n190,PFS,0.3\nIntention to treat population at week twelve,,\n"
    assert rows_of(read(save(text))) == ROWS


def test_format_1_counts_dropped_rows_as_it_did(save):
    old = Plan.from_dict(
        {"format": 1, "procedure": "holm", "alpha": "0.05", "data": {"p": "p", "missing": "drop"}}
    )
    deposit = read_table(
        old, save(f"{TABLE}\na Log-rank test.,,\nOnly the rows with ten events or more,,\n")
    ).deposit
    assert (deposit.table_rows, deposit.dropped) == (3, 1)


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        (TABLE.replace("PFS", "endpoint,n,p\nPFS"), ["endpoint | n | p"]),
        (TABLE.replace("OS", "#!{Type}T,N,N\n#!{C:Group},,\nOS"), ["#!{Type}T | N | N", "#!{C:Group}"]),
        (TABLE.replace("PFS", "# Secondary,,\nPFS"), ["# Secondary"]),
        (TABLE.replace("OS", ",(patients),(two-sided)\nOS"), ["(patients) | (two-sided)"]),
        ("endpoint,Drug,,p\n,n,mean,\nOS,200,3,0.02\nPFS,190,4,0.3\n", ["n | mean"]),
        ("outcome,n,P\nPain,20,0.4\n\n" + TABLE, ["Pain | 20 | 0.4"]),
    ],
)
def test_every_other_skipped_row_is_recorded_too(save, text, skipped):
    reading = read(save(text))
    assert rows_of(reading) == ROWS
    assert list(reading.deposit.origin.skipped) == skipped
    assert len(reading.notices) == len(skipped)


def test_rows_above_a_repeated_header_are_not_lost(save):
    with pytest.raises(DataError, match="2, column 'p': 'NS'"):
        read(save("endpoint,n,p\nPain,20,NS\n" + TABLE))


def test_a_remark_inside_a_quoted_cell_is_part_of_it(tmp_path):
    name = "Pain\n# at rest\nendpoint,n,p\n* worst"
    reading = read(as_text(tmp_path / "data", f'{TABLE}"{name}",5,0.5\n'))
    assert (rows_of(reading), reading.deposit.origin.skipped) == (ROWS | {name: 0.5}, ())


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", "|"),
        "| endpoint | p |\n|:---|---:|\n| OS | 0.02 |\n| PFS | 0.3 |\n",
        " endpoint |  p\n----------+-----\n OS       | 0.02\n PFS      | 0.3\n(2 rows)\n",
        "endpoint  p\n--------  ----\nOS        0.02\nPFS       0.3\n",
    ],
)
def test_pipes_and_lines_of_dashes(tmp_path, text):
    path = as_text(tmp_path / "data", text)
    assert rows_of(read(path)) == ROWS
    assert Plan.from_toml(draft_plan(path, "holm", "0.05")).data.p == ("p",)


@pytest.mark.parametrize(
    "upper", ["endpoint,Low dose,,High dose,", "endpoint,Low dose,Low dose,High dose,High dose"]
)
def test_twin_columns_are_named_from_both_rows_of_the_header(save, upper):
    path = save(f"Table 2\n{upper}\n,HR,p,HR,p\nOS,0.8,0.4,0.7,0.02\nPFS,0.9,0.5,0.7,0.3\n")
    assert rows_of(read(path, p="High dose p")) == ROWS
    with pytest.raises(DataError, match="'Low dose p' or 'High dose p'"):
        read(path)
    with pytest.raises(PlanError, match="'Low dose p', 'High dose p' could each"):
        draft_plan(path, "holm", "0.05")
    drafted = Plan.from_toml(draft_plan(path, "holm", "0.05", p=["High dose p"]))
    assert rows_of(read_table(drafted, path)) == ROWS


def test_a_name_may_stand_in_either_row_of_the_header(save):
    path = save("endpoint,Drug v placebo,\n,HR,p\nOS,0.8,0.02\nPFS,0.9,0.3\n")
    assert rows_of(read(path)) == rows_of(read(path, p="Drug v placebo p")) == ROWS


def test_groups_that_are_centred_over_their_columns_are_not_guessed(save):
    with pytest.raises(DataError, match="no column"):
        read(save("endpoint,,Low,,,High,\n,p,HR,n,p,HR,n\nOS,0.1,2,3,0.4,5,6\n"), p="Low p")


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("p = 0.003", "0.003"),
        ("P=0,030", "0.030"),
        ("p-value < .001", "<0.001"),
        ("0.03 (a)", "0.03"),
        ("0,03 (a,b)", "0.03"),
        ("0.04†", "0.04"),
        ("0.04ᵇ**", "0.04"),
        ("0.40 (ns)", "0.40"),
        ("0·21", "0.21"),
        ("0·10", "0.10"),
        ("<0·0001", "<0.0001"),
        ("1.2\N{MULTIPLICATION SIGN}10⁻³", "1.2e-3"),
        ("1,20 · 10⁻¹²", "1.20e-12"),
        ("2·10⁻³", "2e-3"),
        ("1·2 \N{MULTIPLICATION SIGN} 10\N{EN DASH}3", "1.2e-3"),
        ("<10^(-5)", "<1e-5"),
        ("\uff1c0.001", "<0.001"),
        ("\uff10\uff0e\uff15", "0.5"),
        ("≧0,05", ">0.05"),
    ],
)
def test_a_typed_value_is_read_as_its_plain_form(typed, plain):
    ours, theirs = (read_arrays(HOLM, [cell, "0.5"]).deposit.intervals for cell in (typed, plain))
    assert [part.tolist() for part in vars(ours).values()] == [
        part.tolist() for part in vars(theirs).values()
    ]


@pytest.mark.parametrize(
    "typed", ["0.03²", "0.03 (0.01)", "0.03 (1)", "1.2x103", "10-3", "0.03e", "0.01-0.05", "q = 0.03"]
)
def test_a_typed_value_that_could_mean_two_things_is_refused(typed):
    with pytest.raises(DataError, match="is not a number"):
        read_arrays(HOLM, [typed, "0.5"])


def test_a_typed_p_value_is_not_read_on_another_scale():
    with pytest.raises(DataError, match="is a p-value"):
        read_arrays(HOLM.with_data(scale="neglog10"), ["p<0.001", "2.5"])


def test_a_comma_between_footnotes_is_no_decimal_mark():
    plan = HOLM.with_data(covariates=["n"])
    reading = read_arrays(plan, ["0.03 (a,b)", "0.5"], covariates={"n": ["1,200", "900"]})
    assert reading.deposit.covariates["n"].tolist() == [1200, 900]


def test_bad_cells_are_listed_together_by_the_editors_numbers(save):
    with pytest.raises(DataError) as caught:
        read(save("Table 2\n\nendpoint,n,p\nOS,1,0.02\n\nPFS,2,NS\n# Secondary,,\n,,\nORR,3,n.s.\n"))
    message = str(caught.value).lower().replace("row ", "line ")
    assert "line 6, column 'p': 'ns' is not a number. the same holds for line 9 ('n.s.')" in message
    assert ">0.05" in message
    assert "remove" not in message


@pytest.mark.parametrize("extra", ["", "\n", ",,\n", "# a remark\n", '"two\nlines{}",1,0.5\n'])
def test_line_numbers_hold_across_blocks(tmp_path, monkeypatch, extra):
    monkeypatch.setattr(decoding, "BLOCK", 2**16 + 1)
    text = TABLE + "".join(f"row{row},1,0.5\n{extra.format(row)}" for row in range(15_000))
    with pytest.raises(DataError, match=f"Line {text.count(chr(10)) + 1}, column 'p': 'x'"):
        read(as_text(tmp_path / "data", f"{text}bad,1,x\nlast,1,0.5\n"))


def with_cell(path, xml):
    """The workbook of TABLE, away from A1, with this XML for the last p-value."""
    as_workbook(path, "\n\n" + "".join(f",{line}\n" for line in TABLE.splitlines()))
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(b'<c r="D5" t="n"><v>0.3</v></c>', xml))
    return path


@pytest.mark.parametrize("value", [b"", b"<v/>", b"<v></v>", b"<v>0</v>"])
def test_a_formula_without_its_value_is_not_a_missing_value(tmp_path, value):
    with pytest.raises(DataError, match="Cell D5, in column 'p', holds a formula with no stored value"):
        read(with_cell(tmp_path / "data", b'<c r="D5"><f>3/10</f>%b</c>' % value), missing="drop")


def test_a_formula_with_its_value_is_read(tmp_path):
    assert rows_of(read(with_cell(tmp_path / "data", b'<c r="D5"><f>3/10</f><v>0.3</v></c>'))) == ROWS
    with pytest.raises(DataError, match="Row 5, column 'p': '' is a missing"):
        read(with_cell(tmp_path / "data", b'<c r="D5" t="str"><f>""</f><v></v></c>'))


@pytest.mark.parametrize(("planned", "typed"), [("a b", "a\xa0b"), ("a\xa0b", "a b"), ("a b", "a \u200b b")])
def test_ids_meet_the_plans_whatever_their_spaces(planned, typed):
    table = {"endpoint": [typed, "c\xa0d"], "p": [0.01, 0.5]}
    reading = read(table, expect=[planned, "c\xa0d"], missing="not-tested")
    assert rows_of(reading) == {planned: 0.01, "c\xa0d": 0.5}
    assert "only in its spaces" in reading.notices[0]
    assert read(table).deposit.ids[0] == typed


def test_two_ids_that_look_alike_draw_a_notice():
    assert "looks just like 'a b'" in read({"endpoint": ["a b", "a\xa0b"], "p": [0.01, 0.5]}).notices[0]


@pytest.mark.parametrize("procedure", ["holm", "hommel", "bonferroni"])
@pytest.mark.parametrize(("cell", "end"), [(".000", "0.0005"), ("<0.001", "0.001")])
def test_a_value_too_coarse_for_its_threshold_draws_a_notice(procedure, cell, end):
    plan = Plan.from_toml(f'procedure = "{procedure}"\nalpha = 0.05')

    def notices(others):
        given = read_arrays(plan, [cell, cell, *(f"0.{300 + at * at % 691}" for at in range(others))]).notices
        return [notice for notice in given if "too coarse" in notice]

    (notice,) = notices(118)
    assert "In 2 rows" in notice
    assert f"[0, {end}]" in notice
    assert not notices(20)


def test_a_coarse_value_that_is_never_tested_draws_none():
    plan = Plan.from_toml(
        'procedure = "fixed-sequence"\nalpha = 0.0005\n[fixed-sequence]\norder = ["a", "b"]'
    )
    assert not read_arrays(plan, ["0.4", "<0.001"], ids=["a", "b"]).notices
    assert "too coarse" in read_arrays(plan, ["0.0001", "<0.001"], ids=["a", "b"]).notices[0]


def test_a_bound_around_an_interim_boundary_draws_a_notice():
    plan = Plan.from_toml(
        'procedure = "fixed-sequence"\nalpha = 0.025\n[fixed-sequence]\norder = ["OS"]\nlooks = 2\n'
        'look_back = false\nspending.OS = {function = "obrien-fleming", information = [100, 300]}\n'
        '[data]\nid = "id"\np = "p"\ninformation = "events"'
    )
    table = {"id": ["OS"], "p": ["<0.001"], "events": [100]}
    assert "too coarse" in read_table(plan, table, look=1).notices[0]  # its boundary is 0.0001
    assert not read_table(plan, table | {"events": [300]}, look=2).notices


def test_a_long_table_that_is_read_whole_draws_a_notice():
    table = {"endpoint": ["OS", "OS"], "STAT": ["HR", "PVAL"], "AVAL": [0.71, 0.02]}
    assert "long table" in read(table, id=False, p="AVAL").notices[0]
    reading = read(table, p="AVAL", where={"STAT": "PVAL"})
    assert (rows_of(reading), reading.notices) == ({"OS": 0.02}, ())


def test_labels_stand_for_codes_where_every_code_has_one(tmp_path):
    frame = pd.DataFrame({"endpoint": [1, 2], "p": [0.02, 0.3], "score": [1, 4]})
    labels = {"endpoint": {1: "OS", 2: "PFS"}, "score": {1: "least"}}
    for write in (pyreadstat.write_sav, pyreadstat.write_dta):
        write(frame, str(tmp_path / "data"), variable_value_labels=labels)
        reading = read(tmp_path / "data", covariates=["score"])
        assert (rows_of(reading), reading.deposit.covariates["score"].tolist()) == (ROWS, [1, 4])


def zipped(member):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(member, "")
    return file.getvalue()


VCF = b"##fileformat=VCFv4.2\n" + b"##contig=<ID=1,length=9>\n" * 1500 + b"#CHROM\tPOS\tID\n1\t5\tv1\n"
OTHER_FORMATS = {
    "bzip2": (bz2.compress(TABLE.encode()), "compressed with bzip2"),
    "rda": (bz2.compress(b"RDX3\nX\n\0\0\0\3"), "R data.*write.csv"),
    "rda in xz": (lzma.compress(b"RDX2\nX\n\0\0\0\2"), "R data.*write.csv"),
    "rds": (gzip.compress(b"X\n\0\0\0\3\0\4"), "R data.*write.csv"),
    "json": (b'[\n {"endpoint": "OS", "p": 0.02}\n]', "JSON.*CSV"),
    "html": ("<!DOCTYPE html>\n<table><tr><td>p</td></tr></table>".encode("utf-16"), "HTML.*xlsx"),
    "rtf": (rb"{\rtf1\ansi endpoint\cell p\cell}", "RTF.*CSV"),
    "latex": (
        b"% by xtable\n\\begin{tabular}{lr}\nendpoint & p \\\\\nOS & 0.02 \\\\\n\\end{tabular}\n",
        "LaTeX.*CSV",
    ),
    "pdf": (b"%PDF-1.7\n", "PDF"),
    "vcf": (gzip.compress(VCF), "VCF.*bcftools query"),
    "docx": (zipped("word/document.xml"), "Word document"),
}


@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_another_format_is_named_with_the_way_to_export_it(tmp_path, kind):
    data, message = OTHER_FORMATS[kind]
    (path := tmp_path / "data.csv").write_bytes(data)
    with pytest.raises(DataError, match=message):
        read(path)
    with pytest.raises(DataError, match=message):
        draft_plan(path, "holm", "0.05")


@pytest.mark.parametrize(
    ("header", "id_name", "p", "scale"),
    [
        ("test_id,gene_id,gene,p_value", "test_id", "p_value", "p"),
        ("gene,gene_id,pvalue", "gene_id", "pvalue", "p"),
        ("STUDYID,PARAM,PARAMCD,PT,Probt", "PARAMCD", "Probt", "p"),
        ("Effect,DF,ProbChiSq", "Effect", "ProbChiSq", "p"),
        ("Parameter,Estimate,Pr > |t|", "Parameter", "Pr > |t|", "p"),
        ("Comparison,Prob > F", "Comparison", "Prob > F", "p"),
        ("Outcome,t,Sig. (2-tailed)", "Outcome", "Sig. (2-tailed)", "p"),
        ("names,Sig.", "names", "Sig.", "p"),
        ("term,P>|z|", "term", "P>|z|", "p"),
        ("CHROM,ID,CHISQ,LOG10P", "ID", "LOG10P", "neglog10"),
        ("id,-Log t-test p-value A_B", "id", "-Log t-test p-value A_B", "neglog10"),
        ("id,neg_log_10_p_value", "id", "neg_log_10_p_value", "neglog10"),
        ("id,-log 2-sided p", "id", "-log 2-sided p", "neglog10"),
        ("id,-lgP", "id", "-lgP", "neglog10"),
        ("id,-1*log10(p)", "id", "-1*log10(p)", "neglog10"),
        ("id,Week 10 log10 p", "id", "Week 10 log10 p", "neglog10"),
        ("id,Day -10 log-rank p", "id", "Day -10 log-rank p", "p"),
        ("chr,rs,ps,p_wald", "rs", "p_wald", "p"),
        ("parm,estimate,p", "parm", "p", "p"),
        ("id,Log-rank p-value", "id", "Log-rank p-value", "p"),
        ("id,OS - log rank p", "id", "OS - log rank p", "p"),
        ("id,Cox - log HR p", "id", "Cox - log HR p", "p"),
    ],
)
def test_a_draft_knows_the_names_that_other_programs_write(tmp_path, header, id_name, p, scale):
    data = Plan.from_toml(draft_plan(as_text(tmp_path / "data", header), "holm", "0.05")).data
    assert (data.id_columns, data.p, data.scale) == ((id_name,), (p,), scale)


def test_a_draft_does_not_take_another_logarithm_for_log10(tmp_path):
    with pytest.raises(PlanError, match="another base"):
        draft_plan(as_text(tmp_path / "data", "id,-log2 p"), "holm", "0.05")


@pytest.mark.parametrize(
    "name",
    ["-10logP", "-10lgP", "-10*LOG10(pvalue)", "X.10.log10.pvalue.", "minus10log10p", "-2 ln(p)", "-ln p"],
)
def test_a_multiple_of_a_logarithm_is_not_read_as_minus_log10(tmp_path, name):
    path = as_text(tmp_path / "data", f"endpoint,{name}\nOS,3.0\n")
    with pytest.raises(PlanError, match=r"logarithm.*Convert it"):
        draft_plan(path, "holm", "0.05", p=[name])
    with pytest.raises(DataError, match=r"logarithm.*Convert it"):
        read(path, p=name, scale="neglog10")
    data = {"p": name, "scale": "neglog10"}
    released = read_table(
        Plan.from_dict({"format": 1, "procedure": "holm", "alpha": 0.05, "data": data}), path
    )
    assert released.deposit.intervals.recorded[0, 0] == pytest.approx(0.001)
    assert "Convert it" in released.notices[0]


def test_an_empty_id_is_reported_with_its_column_and_merged_cells(save):
    with pytest.raises(DataError, match=r"4 has no id.*column 'endpoint' is empty.*merged cell"):
        read(save(f"{TABLE},180,0.4\n"))


@pytest.mark.parametrize("row", ["Total,390,", "Total,,"])
def test_a_row_of_totals_without_a_p_value_is_named(save, row):
    with pytest.raises(DataError, match=r"called 'Total'\. If it sums up the others, remove it"):
        read(save(f"{TABLE}{row}\n"))


@pytest.mark.parametrize("cells", ["", ",,"])
def test_the_advice_for_a_heading_that_starts_with_a_number_sign_works(save, cells):
    with pytest.raises(DataError, match="start it with '## '"):
        read(save(f"{TABLE}# of visits{cells}\n"))
    assert read(save(f"{TABLE}## # of visits{cells}\n")).deposit.ids.tolist() == list(ROWS)


def test_a_list_of_rows_is_named_as_such():
    with pytest.raises(DataError, match=r"list of dictionaries.*DataFrame"):
        read_arrays(HOLM, [{"endpoint": "OS", "p": 0.02}])


@pytest.mark.parametrize("missing", [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT])
def test_no_kind_of_missing_value_becomes_an_id(missing):
    with pytest.raises(DataError, match="empty"):
        read_arrays(HOLM, [0.01, 0.2], ids=["a", missing])
