import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from mne_stbeamformer._io import spreadsheets
from mne_stbeamformer._io.joins import (
    check_people,
    join_behavior,
    join_participants,
    load_table,
    with_behavior,
)
from mne_stbeamformer._io.people import Visit
from mne_stbeamformer._mne.tables import write_csv

CLEAN = """\
participant_id,group,age,score
sub-01,contrôle,21,1.5
sub-02,malade,n/a,-0.25
sub-10,malade,34,1200.125
"""
TRIALS = pd.DataFrame({"subject": ["sub-10", "sub-01", "sub-02", "sub-01"]})
JOINED = TRIALS.assign(
    group=["malade", "contrôle", "malade", "contrôle"],
    age=[34, 21, np.nan, 21],
    score=[1200.125, 1.5, -0.25, 1.5],
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200").replace("-0", "−0"),
    "quoted thousands": CLEAN.replace("1200.125", '"1,200.125"'),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Our study, wave 2\n\n" + CLEAN,
    "padded title": "Participants;;;\n;;;\n" + GERMAN + ";;;\n",
    "comments": "# one, two, three, four\n" + CLEAN + "# the end\n",
    "line ends": CLEAN.replace("\n", "\r\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "padding": CLEAN.replace(",", " , ").replace("malade", '"malade"'),
    "numbers as names": CLEAN.replace("sub-", ""),
    "kept zeros": CLEAN.replace("sub-01", '="01"'),
    "case": CLEAN.replace("participant_id", "Participant ID").replace("sub", "SUB"),
    "other prefix": CLEAN.replace("sub-", "P"),
    "decomposed accent": CLEAN.replace("ô", "o\u0302"),
    "a dash for no number": CLEAN.replace("n/a", "-"),
    "wide digits": CLEAN.replace("1.5", "１．５"),
    "pasted twice": CLEAN + CLEAN,
}


@pytest.mark.parametrize("form", FORMS)
def test_as_people_save_it(saved, form):
    assert_frame_equal(join_participants(TRIALS, saved(FORMS[form])), JOINED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode(saved, encoding):
    assert_frame_equal(join_participants(TRIALS, saved(CLEAN, encoding)), JOINED)


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
def test_a_code_page_is_a_guess_that_is_shown(saved, encoding):
    with pytest.warns(RuntimeWarning, match="'contrôle'.*UTF-8"):
        assert_frame_equal(join_participants(TRIALS, saved(CLEAN, encoding)), JOINED)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Кошка", "cp1251"),
        ("对照组", "gbk"),
        ("대조군", "cp949"),
        ("ひらがな", "cp932"),
    ],
)
def test_other_scripts(saved, word, encoding):
    with pytest.warns(RuntimeWarning, match=word):
        assert load_table(saved(f"a,b\n1,{word}\n", encoding))["b"].item() == word


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("subject;rt\n1;1,234\n2;987\n", "line 2, 'rt' is 1,234.* 1.234 or 1234"),
        ("subject;rt\n1;987\n2;1.234\n", "line 3, 'rt' is 1.234"),
        ("subject\trt\n1\t987\n2\t1.234\n", "line 3, 'rt' is 1.234"),
        ("subject;rt;x\n1;1.234;0,5\n", "line 2, 'rt' is 1.234"),
        (CLEAN.replace("1.5", "1,5"), "Line 2 has 5 cells"),
        (CLEAN.replace("malade,n", '"malade,n'), "quotation mark in line 3"),
        (CLEAN.replace("score", "age"), "two columns 'age'"),
        (CLEAN + "1,malade,21,1.5\n", "several rows.*lines 2 and 5.*'group'"),
        (CLEAN.replace("participant_id", "code"), "no column 'participant_id'"),
        (CLEAN.replace("sub-", "sub-7"), "matches no trial.*'sub-701'.*'sub-10'"),
        ("PK\x03\x04", "workbook"),
        ("subject,age\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_what_is_ambiguous_is_refused(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        join_participants(TRIALS, saved(text))


def test_other_columns_settle_the_decimal_mark(saved):
    assert load_table(saved("a;b\n1,234;0,5\n"))["a"].item() == 1.234
    assert load_table(saved('a,b\n"1,234",0.5\n'))["a"].item() == 1234


def test_doubtful_cells_are_named(saved):
    with pytest.warns(RuntimeWarning, match="'age'.* 'old' in line 3"):
        load_table(saved(CLEAN.replace("n/a", "old")))
    with pytest.warns(RuntimeWarning, match="fewer cells.* line 4"):
        load_table(saved(CLEAN.replace(",1200.125", "")))
    with pytest.warns(RuntimeWarning, match="'Malade' beside 'malade'.*the same"):
        table = load_table(saved(CLEAN + "sub-11,Malade,1,1\n"))
    assert table["group"].nunique() == 2
    with pytest.warns(RuntimeWarning, match="kept apart"):
        table = load_table(saved("word,x\nTurkey,1\nturkey,2\n"), "word")
    assert table["word"].nunique() == 2


def test_text_stays_text(tmp_path):
    words = ["=1+1", "<b>", "null", "none", 'a "b", c', "two\nlines", "@x"]
    write_csv(pd.DataFrame({"word": words, "ok": True}), tmp_path / "t.csv", False)
    table = load_table(tmp_path / "t.csv")
    assert list(table["word"]) == words and table["ok"].dtype == bool


def test_the_limit_of_size(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(spreadsheets.MAX_BYTES + 1_000_000)
    with pytest.raises(ValueError, match="51 MB.*50 MB"):
        load_table(tmp_path / "big.csv")


@pytest.mark.parametrize(
    "form", ["/a/sub-{}/epo.fif", "sub-0{}_task-n400", "subject0{}", "P{}_clean", "{}"]
)
def test_names_of_files_find_their_rows(form):
    trials = pd.DataFrame({"subject": [form.format(2), form.format(1)]})
    people = pd.DataFrame({"age": [10, 20]}, pd.Index([1.0, 2.0], name="Subject"))
    assert list(join_participants(trials, people)["age"]) == [20, 10]


def test_people_are_never_matched_by_guess():
    people = pd.DataFrame({"subject": ["sub-01", "sub-02"], "age": [10, 20]})
    with pytest.raises(ValueError, match="numbered by position"):
        check_people(range(2), people)
    with pytest.raises(ValueError, match="matches no trial"):
        check_people(["c01", "p01"], people)
    with pytest.raises(ValueError, match="matches no trial"):
        check_people(["p07_ses-1"], people)
    with pytest.raises(ValueError, match="cannot tell"):
        check_people(["sub-1_a", "sub-1_b"], people)
    with pytest.raises(ValueError, match="these epochs have no name"):
        join_participants(pd.DataFrame({"x": [0]}), people)
    with pytest.warns(RuntimeWarning, match="no row for subject 'sub-10'.* 1 of 4"):
        assert_array_equal(
            join_participants(TRIALS, people)["age"], [np.nan, 10, 20, 10]
        )


def test_a_column_that_both_have_is_compared():
    trials = JOINED.set_axis([7, 7, 3, 1]).assign(age=np.nan)
    trials.attrs["unit"] = "V"
    people = JOINED.drop_duplicates().assign(score=1.5)
    with pytest.warns(RuntimeWarning, match="'score' in participants .* 2 of 4"):
        joined = join_participants(trials, people)
    expected = JOINED.assign(score_participants=1.5).set_axis(trials.index)
    assert_frame_equal(joined, expected)
    assert joined.attrs == {"unit": "V"} and trials["age"].isna().all()


def test_behavior_follows_its_keys(saved):
    index = pd.MultiIndex.from_product([[1, 2], [1, 2], [1, 2, 3]])
    log = index.to_frame(False, ["Participant", "Session", "Nr"]).assign(rt=range(12))
    trials = pd.DataFrame(
        {"subject": "sub-0" + log["Participant"].astype(str), "trial": log["Nr"] * 1.0}
    ).assign(session="ses-" + log["Session"].astype(str))
    path = saved(log.sample(frac=1, random_state=0).to_csv(index=False))
    kept = trials.drop([0, 7])
    assert list(join_behavior(kept, path, {"trial": "nr"})["rt"]) == list(kept.index)
    with pytest.raises(ValueError, match="Name the columns.*'session'"):
        join_behavior(trials, path)
    with pytest.raises(ValueError, match="several rows"):
        join_behavior(trials.drop(columns="session"), path, {"trial": "nr"})
    with pytest.raises(ValueError, match="counts from 0"):
        join_behavior(
            kept.assign(epoch=kept["trial"] - 1).query("epoch > 0"),
            path,
            {"epoch": "nr"},
        )
    with pytest.raises(ValueError, match="counts from 1"):
        join_behavior(kept, log.assign(Nr=log["Nr"] - 1), {"trial": "nr"})
    with pytest.warns(RuntimeWarning, match="everyone gets the same rows"):
        join_behavior(trials, log[["Nr", "rt"]][:3], {"trial": "Nr"})


def test_a_table_of_items_serves_everyone():
    trials = TRIALS.assign(word=["Cat", "dog", "dog", "cat"])
    items = pd.DataFrame({"word": ["dog", "cat"], "cloze": [0.1, 0.9]})
    assert list(join_behavior(trials, items, "word")["cloze"]) == [0.9, 0.1, 0.1, 0.9]


def test_behavior_as_metadata(noise):
    epochs = noise(0).drop([0, 4])
    logs = {
        Visit("a", n): pd.DataFrame({"epoch": range(30), "rt": n * np.arange(30)})
        for n in (1, 2)
    }
    joined = with_behavior(epochs, logs, "epoch", Visit("a", 2))
    assert list(joined.metadata) == ["rt"] and epochs.metadata is None
    assert_array_equal(joined["rt > 50"].selection, [26, 27, 28, 29])
    assert len(epochs) == len(joined) == 28
