"""The ``ijse`` command: flags in, one call to the package, a result out."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any, NoReturn

import ijse
from ijse import Result
from ijse.analysis.stacked import analyse_stacked
from ijse.core.checks import several
from ijse.data.cells import NUMBER
from ijse.data.files.reader import read_columns
from ijse.output import FORMS, Request, say, show
from ijse.posterior import saved

# A flag that is not given is left out of the call, so each default is stated once, in Python.
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
_SETS: dict[str, Any] = {"nargs": "+", "action": "append", "metavar": "NAME"}
_LIKELIHOOD: dict[str, Any] = {
    "choices": ["marginal", "joint"],
    "help": "integrate the random effects out (the default), or keep them as the paper does",
}
_EFFECTS = "EFFECTS SD, EFFECTS MEAN SD [CORRELATION], or none"
_READING = list(signature(ijse.read_data).parameters)
_ROLES = (
    *("x", "m", "y", "group", "predictors", "covariates", "moderator"),
    *("cluster", "sampling_weights", "categorical", "reference", "imputation"),
)
# The options that some models have. The others take each flag too, and say what to do instead.
_OF_SOME: dict[str, dict[str, Any]] = {
    "--interaction": {"dest": "interactions", **_SETS, "help": "these interact (repeatable)"},
    "--moderator": {"metavar": "W", "help": "a column on which some paths depend"},
    "--moderates": {**_LIST, "metavar": "PATH", "help": "any of a (the default), b and direct"},
    "--family": {"help": "normal (the default), or logistic for an outcome with two values"},
    "--compare": {"metavar": "A", "help": "a predictor whose means or average slope to report"},
    "--by": {"metavar": "B", "help": "another predictor, at each of whose levels to compare"},
    "--sampling-weights": {"metavar": "W", "help": "the column of survey weights"},
    "--incomplete": {"metavar": "HOW", "help": "drop rows with gaps (the default), or model them"},
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 for a failure, 2 for wrong usage."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    command = None
    try:
        options = vars(_parser().parse_args(None if argv is None else list(argv)))
        command = options.pop("command")
        _execute(command, options)
        sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        resume = " Run the same command again to resume." if command == "reproduce" else ""
        say(f"ijse: interrupted.{resume}")
        return 130
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        _drop_unwritten_output()
        if isinstance(error, BrokenPipeError):  # The reader, such as `head`, has seen enough.
            return 141
        say(f"ijse: error: {_cause(error)}")
        return 1
    return 0


def _execute(command: str, options: dict[str, Any]) -> None:
    if command == "reproduce":
        from ijse.report.reproduce import reproduce

        reproduce(options.pop("studies", []), options.pop("out"), **options)
        return
    seed = options.pop("seed", None)
    request = Request(
        form=options.pop("format"),
        to_test=options.pop("test", None),
        rows=options.pop("rows", None),
        sentences=options.pop("sentence", None),
    )
    with warnings.catch_warnings(action="ignore", category=ijse.IJSEWarning):  # `show` has them
        result = _draws(options) if command == "draws" else _model(command, options, seed)
    show(result, request)


def _model(command: str, options: dict[str, Any], seed: int | None) -> Result:
    if "file" not in options:  # --cluster takes several values, and so a file that follows it.
        if len(options.get("cluster", ())) < 2:
            _Parser(prog=f"ijse {command}").error("the following arguments are required: FILE")
        options["file"] = options["cluster"].pop()
    if "reference" in options:
        options["reference"] = dict(options["reference"])
    wanted = [name for role in _ROLES for name in several(options.get(role))]
    reading = {name: options.pop(name) for name in _READING if name in options}
    data = read_columns(options.pop("file"), wanted, **reading)
    analysis = getattr(ijse, command)
    if "imputation" in options:
        return analyse_stacked(analysis, data, rng=seed, **options)
    return analysis(data, rng=seed, **options)


def _draws(options: dict[str, Any]) -> Result:
    if "random_effects" in options:
        options["random_effects"] = _declared_effects(options["random_effects"])
    files = options.pop("files", [])
    if not files and "cluster_log_lik" in options:  # --cluster-log-lik NAME FILE...
        name, *files = options["cluster_log_lik"]
        options["cluster_log_lik"] = [name]
    return saved.from_files(files, **options)


def _declared_effects(declarations: list[list[str]]) -> dict[str, Any]:
    """Turn the words after each --random-effects into an entry of ``random_effects``."""
    effects: dict[str, Any] = {}
    for name, *given in declarations:
        values = [_word_or_number(text) for text in given]
        if len(values) == 1:
            effects[name] = values[0]
        elif len(values) in (2, 3):
            effects[name] = tuple(values)
        elif values or name != "none":
            raise ValueError(f"--random-effects takes {_EFFECTS}.")
    return effects


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"out of memory. Use fewer draws, rows or jobs. {error}"
    return str(error) or type(error).__name__


def _drop_unwritten_output() -> None:
    """Flush the output or, if that fails, discard it so that Python does not try again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        say(f"ijse: error: {message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more; got {text!r}")
    return int(text)


def _word_or_number(text: str) -> str | float:
    return float(text) if NUMBER.fullmatch(text) else text


def _pair(text: str) -> tuple[str, str]:
    column, equals, level = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write COLUMN=LEVEL, as in arm=control; got {text!r}")
    return column, level


def _parser() -> _Parser:
    parser = _Parser(prog="ijse", description=ijse.__doc__)
    parser.add_argument("--version", action="version", version=f"ijse {ijse.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> _Parser:
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")

    add = _add_model(command("mediation", "indirect, direct and total effects"), "--covariates")
    add("--x", required=True, help="the treatment or exposure")
    add("--m", required=True, **_LIST, help="the mediator, or several")
    add("--serial", action="store_true", help="each mediator affects those after it")

    add = _add_model(command("anova", "the share of variance that groups explain"))
    add("--group", required=True, metavar="G", help="the groups to compare")
    add(
        "--weights",
        choices=["observed", "equal"],
        help="of the groups; see also --sampling-weights",
    )

    sub = command("regression", "linear or logistic, with interactions and comparisons")
    _add_model(sub, "--predictors", needed=True)

    sub = command("multilevel", "ICC, R-squared and slopes of a random-intercept model")
    add = _add_model(sub, "--covariates", clustered=True)
    add("--likelihood", **_LIKELIHOOD)

    _add_draws(command("draws", "robust standard errors from another sampler's saved draws"))
    _add_reproduce(command("reproduce", "rerun the paper's simulation studies"))
    return parser


def _add_draws(parser: _Parser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="a netCDF file, CmdStan CSVs or tables of draws")
    add("--variables", **_LIST, metavar="NAME", help="the variables or elements to report")
    add("--cluster", metavar="FILE", help="one cluster ID for each unit; with netCDF, also a name")
    add("--log-lik", **_LIST, metavar="NAME", help="the pointwise log-likelihood variables")
    add("--units", help="'same' or 'different' for several such variables, or a dimension's name")
    add("--cluster-log-lik", **_LIST, metavar="NAME", help="the log-density of random effects")
    add("--effects", **_LIST, metavar="NAME", help="the effects whose log-density that is")
    add("--likelihood", **_LIKELIHOOD)
    add("--random-effects", **_SETS, help=f"normal ones: {_EFFECTS} (repeatable)")
    _add_reporting(parser, seed="accepted for symmetry; nothing here is random")


def _add_reproduce(parser: _Parser) -> None:
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help="mediation, anova, icc or r2 (default: all)")
    add("--out", required=True, metavar="DIR", help="the folder for tables and figures")
    add("--replications", type=int, metavar="R", help="data sets a cell (default: the paper's)")
    add("--seed", type=_seed, metavar="S", help="gives the same numbers for any number of jobs")
    add("--jobs", type=int, metavar="J", help="worker processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on (needs the dask extra)")


def _add_model(
    parser: _Parser, predictors: str = "", *, needed: bool = False, clustered: bool = False
) -> Callable:
    """Add the flags that the models share, and give the means to add a model's own.

    `predictors` is the flag for the model's predictors, if it takes any. They may be `needed`.
    """
    model = parser.add_argument_group("the model")
    add = model.add_argument
    add("--y", required=True, help="the outcome")
    add("--cluster", required=clustered, **_LIST, metavar="C", help="IDs, as C or SCHOOL CLASS")
    if predictors:
        add(predictors, required=needed, **_LIST, metavar="COLUMN", help="numeric or categorical")
        add("--categorical", **_LIST, metavar="COLUMN", help="predictors whose numbers are codes")
        add("--reference", **_LIST, type=_pair, metavar="COLUMN=LEVEL", help="reference levels")

    takes = signature(getattr(ijse, parser.prog.split()[-1])).parameters
    for flag, settings in _OF_SOME.items():
        action = add(flag, **settings)
        if action.dest not in takes:
            action.help = argparse.SUPPRESS

    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a CSV, Excel, ODS, SPSS, Stata or Parquet file")
    add("--imputation", metavar="COLUMN", help="pool the imputed data sets that it numbers from 1")
    add("--n-draws", type=int, metavar="N", help="posterior draws (default: 4000)")
    add("--n-boot", type=int, metavar="N", help="bootstrap refits to show beside the IJSE")
    _add_reporting(parser, seed="makes the result repeatable")
    _add_reading(parser)
    return model.add_argument


def _add_reading(parser: _Parser) -> None:
    add = parser.add_argument_group("reading the file (seldom needed)").add_argument
    add("--sep", metavar="CHAR", help="the field separator, or 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header", type=int, metavar="LINE", help="the line or row of the column names, from 1")
    add("--no-header", dest="header", action="store_false", help="call the columns V1, V2, ...")
    add("--missing", **_LIST, metavar="VALUE", help="missing codes: -99 anywhere, or COLUMN=9")
    add("--not-missing", **_LIST, metavar="LABEL", help="labels, such as NA, that are not gaps")
    add(
        "--no-value-labels",
        dest="value_labels",
        action="store_false",
        help="read labelled SPSS and Stata codes as plain numbers",
    )


def _add_reporting(parser: _Parser, seed: str) -> None:
    add = parser.add_argument
    add("--estimate", type=_word_or_number, help="mean (the default), median or a probability")
    add("--level", type=float, help="the level of the intervals (default: 0.95)")
    add("--debias", action="store_true", help="remove Monte Carlo inflation from the IJSE")
    add("--test", nargs="*", metavar="NAME", help="robust F tests: of each term, or these together")
    add("--seed", type=_seed, metavar="S", help=seed)
    add("--format", choices=FORMS, default="table", help="the last three are for a manuscript")
    add("--rows", **_LIST, metavar="ROW", help="those to put in a manuscript's table")
    add("--sentence", **_LIST, metavar="ROW", help="also report these rows in words")
