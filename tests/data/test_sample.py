import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ijse.data.collinearity import check_collinear
from ijse.data.sample import Sample


def one(values, **options):
    return Sample(pd.DataFrame({"v": values}), {"x": ["v"]}, **options)


def lists(columns):
    return {name: values.tolist() for name, values in columns.items()}


def check(frame):
    check_collinear({name: column.to_numpy(float) for name, column in frame.items()})


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "score": rng.normal(size=40),
            "sex": rng.choice(["Male", "Female ", " Female"], 40),
            "site": rng.choice([10, 2, 33], 40),
            "unused": [np.inf, "oops", None, [1]] * 10,
        },
        index=[f"p{i // 2}" for i in range(40)],
    )
    frame.iloc[3, 0], frame.iloc[3, 1], frame.iloc[8, 1] = np.nan, "", "  "
    return frame


def test_one_complete_case_set_and_the_data_unchanged(data):
    before = data.copy(deep=True)
    sample = Sample(data, {"y": ["score"], "x": ["sex"], "m": [], "cluster": ["site"]})
    kept = data.iloc[np.delete(np.arange(40), [3, 8])]
    assert sample.n_dropped == 2
    assert sample.index.equals(kept.index)
    assert_array_equal(sample.numeric("score"), kept["score"])
    assert lists(sample.predictor("sex")) == {"sex[Male]": list(kept["sex"] == "Male")}
    codes, labels = sample.factor("site")
    assert list(labels) == [2, 10, 33]
    assert_array_equal(labels[codes], kept["site"])
    assert sample.notes == [
        "Dropped 2 of 40 rows as incomplete (score: 1, sex: 2).",
        "sex: the reference level is Female.",
    ]
    pd.testing.assert_frame_equal(data, before)


def test_values_cannot_be_written_through_to_the_caller():
    with pytest.raises(ValueError, match="read-only"):
        one([1.0, 2.0]).numeric("v")[0] = 5


@pytest.mark.parametrize("seed", range(3))
def test_coding_does_not_depend_on_row_order(data, seed):
    data = data.reset_index(drop=True).assign(mixed=[1, "a", "1", "b"] * 10)
    coded = []
    for frame in data, data.sample(frac=1, random_state=seed):
        sample = Sample(frame, {"x": ["sex", "site"], "cluster": ["mixed"]}, categorical=["site"])
        table = pd.DataFrame(sample.predictor("sex") | sample.predictor("site"))
        coded.append(table.assign(id=sample.factor("mixed")[0]).set_axis(sample.index).sort_index())
    pd.testing.assert_frame_equal(*coded)


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 0, 1], "Int8"),
        pd.array([1, None, 0, 1], "Float32"),
        pd.array([True, None, False, True], "boolean"),
        pd.array(["1", None, " 0.0", "1e0"], "string"),
        pd.Categorical([1, None, 0, 1], categories=[1, 5, 0]),
        [True, None, False, True],
        ["TRUE", "NA", "false", "True"],
        [Decimal(1), None, 0.0, "1"],
        ["１", ".", "−0", b"1"],
    ],
)
def test_numbers_in_any_storage(values):
    sample = one(values)
    assert list(sample.index) == [0, 2, 3]
    assert sample.numeric("v").tolist() == [1, 0, 1]


def test_arrow_columns():
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {"y": [1.5, None, 3, 4, 5], "g": list("abbab"), "d": [datetime.date(1970, 1, 3)] * 5}
    ).astype({"y": "double[pyarrow]", "g": "string[pyarrow]", "d": "date32[pyarrow]"})
    sample = Sample(frame, {"x": ["y", "g", "d"]})
    assert sample.numeric("y").tolist() == [1.5, 3, 4, 5]
    assert sample.predictor("g")["g[b]"].tolist() == [0, 1, 0, 1]
    assert sample.numeric("d").tolist() == [2] * 4


@pytest.mark.parametrize(
    "values",
    [
        pd.to_datetime(["1970-01-02", "1970-01-11", None]),
        pd.to_datetime(["1970-01-02", "1970-01-11", None], utc=True).tz_convert("Asia/Tokyo"),
        pd.PeriodIndex(["1970-01-02", "1970-01-11", None], freq="D"),
        pd.to_timedelta([1, 10, None], "D"),
        [datetime.date(1970, 1, 2), datetime.date(1970, 1, 11), None],
        ["1970-01-02", "1970-01-11", ""],
        ["1970/01/02", "1970/1/11", ""],
        ["2 Jan 1970", "January 11, 1970", ""],
    ],
)
def test_dates_are_days(values):
    sample = one(values)
    assert sample.predictor("v")["v"].tolist() == [1, 10]
    assert "v is measured in days." in sample.notes


def test_declared_order_gives_the_reference_and_unused_levels_go():
    values = pd.Categorical(["high", "low", "mid"] * 3, categories=["none", "low", "mid", "high"])
    assert list(one(values).predictor("v")) == ["v[mid]", "v[high]"]


@pytest.mark.parametrize("level", [2, 2.0, "2", "2.0"])
def test_reference_of_a_numeric_code(level):
    dummies = one([1.0, 2.0, 3.0] * 3, reference={"v": level}).predictor("v")
    assert lists(dummies) == {"v[1]": [1, 0, 0] * 3, "v[3]": [0, 0, 1] * 3}


def test_reference_of_a_truth_value():
    assert one([True, False], reference={"v": "true"}).predictor("v")["v[False]"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("ids", "labels"),
    [
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["10", "9"], ["9", "10"]),
        (["NA", "EU", "None"], ["EU", "NA", "None"]),
        (["placebo", "10", "20"], ["10", "20", "placebo"]),
        (["Aa", "aa", "AA"], ["AA", "Aa", "aa"]),
        (["e\u0301", "é\u00a0"], ["é"]),
        ([2**62, 2**62 + 1], [2**62, 2**62 + 1]),
        ([2**70, 2**70 + 1], [2**70, 2**70 + 1]),
        ([(1, "a"), (1, "b")], ["(1, 'a')", "(1, 'b')"]),
    ],
)
def test_ids_of_any_kind(ids, labels):
    assert list(one(ids * 4).factor("v")[1]) == labels


def test_names_of_any_kind():
    frame = pd.DataFrame([[1, 2, 3, 4, 5]], columns=[0, ("a", "b"), "x ~ [y]", "Age ", "age"])
    names = ["0", ("a", "b"), "x ~ [y]", "Age", "age"]
    sample = Sample(frame, {"x": names})
    assert [sample.numeric(name)[0] for name in names] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("roles", "options", "message"),
    [
        ({"y": ["scroe"]}, {}, "y: there is no column 'scroe'. Did you mean 'score'"),
        ({"y": ["score"], "m": ["Score"]}, {}, "as both y and m"),
        ({"m": ["score", "score"]}, {}, "twice in m"),
        ({"y": ["score"]}, {"categorical": ["site"]}, "categorical: 'site' is not in the model"),
        ({"y": ["score"]}, {"reference": {"sx": 1}}, "reference: there is no column 'sx'"),
        ({"y": [np.zeros(40)]}, {}, "y takes column names"),
        ({"y": ["unused"]}, {}, "one value per row"),
    ],
)
def test_bad_roles(data, roles, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Sample(data, roles, **options)


def test_bad_tables(data):
    with pytest.raises(ValueError, match="2 columns are called 'score'"):
        Sample(data[["score", "score"]], {"y": ["score"]})
    with pytest.raises(ValueError, match=r"no complete rows.*site: 40"):
        Sample(data.assign(site=None), {"y": ["score"], "cluster": ["site"]})
    with pytest.raises(ValueError, match="is the index"):
        Sample(data.set_index("site"), {"cluster": ["site"]})
    with pytest.raises(TypeError, match="table or a file's path"):
        Sample(data.to_numpy(), {"y": [0]})


@pytest.mark.parametrize(
    ("method", "values", "message"),
    [
        ("numeric", [1, np.inf, 2, -np.inf], "infinite in rows 1, 3"),
        ("numeric", ["a", "b"], "must be numeric but holds text"),
        ("predictor", [1.5, 2, "refused", 3], "'refused' in row 2"),
        ("predictor", [0, 1] * 10 + ["O"], "'O' in row 20"),
        ("predictor", [1, 2, 3] + ["refused"] * 9, "'refused' in rows 3, 4"),
        ("predictor", ["1,5", "2,5"] * 9, "holds text, such as '1,5'"),
        ("predictor", ["01/02/2024", "03/02/2024"] * 9, "dates as YYYY-MM-DD"),
        ("predictor", [f"p{i}" for i in range(30)], "looks like an ID"),
        ("predictor", ["a"] * 5, "is constant"),
        ("factor", [1, 2, 3] * 10 + ["unknown"], "'unknown' in row 30"),
        ("factor", [1, 2, 3] * 10 + ["#DIV/0!"], "'#DIV/0!' in row 30"),
        ("factor", [1e17, 2e17], "too long for floating point"),
    ],
)
def test_bad_columns(method, values, message):
    with pytest.raises(ValueError, match=message):
        getattr(one(values), method)("v")


def test_labels_that_differ_only_in_case_are_kept_apart_with_a_warning():
    sample = one(["control", "drug"] * 5 + ["Drug"])
    assert list(sample.predictor("v")) == ["v[Drug]", "v[drug]"]
    assert "'drug' and 'Drug' (in row 10)" in sample.doubts[0]


def test_unknown_reference_lists_the_levels():
    with pytest.raises(ValueError, match="Choose one of 'a', 'b'"):
        one(["a", "b"] * 3, reference={"v": "c"}).predictor("v")


@pytest.mark.parametrize(
    ("scale", "origin"), [(1, 0), (1e-9, 0), (1e150, 0), (1, 1e9), (1e-3, 1e9)]
)
@pytest.mark.parametrize("n", [12, 20_000])
def test_collinearity_is_free_of_units_and_origin(scale, origin, n):
    rng = np.random.default_rng(n)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    frame["d"] = frame["a"] - 2 * frame["c"]
    check((frame + [0, 0, 0, 1] * rng.normal(0, 0.1, (n, 4))) * scale + origin)
    with pytest.raises(ValueError, match="'d' is collinear with 'a', 'c':"):
        check(frame * scale + origin)


def test_constant_column_and_too_few_rows():
    with pytest.raises(ValueError, match="'b' is constant"):
        check(pd.DataFrame({"a": [1, 2, 4, 8], "b": [0.3, 0.1 + 0.2] * 2}))
    with pytest.raises(ValueError, match=r"too few complete rows \(3\)"):
        check(pd.DataFrame({"a": [1, 2, 4], "b": [0, 1, 0]}))


def test_genotypes_are_three_groups_with_a_warning():
    sample = one(["RR", "Rr", "rr"] * 5)
    assert list(sample.factor("v")[1]) == ["RR", "Rr", "rr"]
    assert "count as different labels" in sample.doubts[0]


@pytest.mark.parametrize("schools", [[1, 11, 2], ["a", "a/1", "b"]])
def test_a_cluster_named_by_two_columns(schools):
    frame = pd.DataFrame({"school": np.repeat(schools, 4), "class": [1, 11] * 6, "y": range(12)})
    sample = Sample(frame, {"y": ["y"]}, cluster=["school", "class"])
    codes, labels = sample.codes, sample.units
    assert pd.factorize(codes)[0].tolist() == [0, 1, 0, 1, 2, 3, 2, 3, 4, 5, 4, 5]
    assert (labels.name, labels[codes[1]]) == ("school/class", f"{schools[0]}/11")


@pytest.mark.parametrize("column", ["age", "site"])
def test_singletons_left_by_gaps_are_blamed_on_their_column(trial, column):
    trial[column] = trial[column].where(trial["id"] % 5 == 1)
    with pytest.raises(ValueError, match=f"'{column}' is missing in 48 of 60 rows.*copy it"):
        Sample(trial, {"y": ["y"], "covariates": ["age"]}, cluster="site")
