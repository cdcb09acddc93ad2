"""What the reports call things."""

import pandas as pd

STUDIES = {
    "mediation": "Mediation",
    "anova": "ANOVA",
    "icc": "Intraclass correlation",
    "r2": "Multilevel R²",
}
FUNCTIONALS = {
    "indirect": "ab",
    "indirect_std": "ab/sd(Y)",
    "eta2": "η²",
    "icc": "ICC",
    "r2_marginal": "Marginal R²",
    "r2_conditional": "Conditional R²",
}
IN_PROSE = {
    "indirect": "*ab*",
    "indirect_std": "the standardized indirect effect",
    "eta2": "η²",
    "icc": "the ICC",
    "r2_marginal": "the marginal *R*²",
    "r2_conditional": "the conditional *R*²",
}

# The columns that pick out one functional in one cell of a design.
CELL = ["study", "dgp", "size", "functional"]


def size_symbol(rows: pd.DataFrame) -> str:
    """Return K if the sizes in these rows count clusters, and N if they count observations."""
    return "K" if rows["study"].isin(["icc", "r2"]).all() else "N"


def select(rows: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """Keep the rows that have these labels. A label of None keeps all."""
    for column, label in labels.items():
        if label is not None:
            if label not in (known := rows[column].unique().tolist()):
                raise ValueError(f"{column} must be one of {known}, got {label!r}.")
            rows = rows[rows[column] == label]
    return rows
