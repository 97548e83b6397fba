"""Take a few years of 13 long records, and score the design depths against all the other years.

    python -m case_studies.long_records DATA OUT [RECORD ...]

Depths at a point need no fit, and are scored on every block of every record. Of each RECORD, by
default of all, the first block is then fitted for its simulated years, and every block of a network
for its catchments' means.
Results are kept in OUT, so a run resumes, and the manual's small tables are written again.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrain as br
from bayesrain.design.catchment import gauge_shares
from bayesrain.design.classical import FIXED_SHAPE, pareto
from bayesrain.design.climate import Climate
from bayesrain.design.curves import BAND
from bayesrain.design.frequency import at_rarities
from bayesrain.io.output import write_csv
from case_studies._long_records import (
    BOXES,
    KEPT_BACK,
    KEYS,
    PERIODS,
    RECORDS,
    SINGLE_GAUGES,
    STUDIED,
    LongRecord,
)
from case_studies._simulated_years import compare_years

RARE = 100.0
#: The scores average over many depths, so each needs fewer storms than a design does.
SIMULATIONS = 4000
#: The truth is read from gauges, so it is compared with the depths as they would show them.
SCORED = {"as_gauged_mm": "model", "as_gauged_low": "low", "as_gauged_high": "high"}
GROUPS = {"networks": list(BOXES), "studied": STUDIED, "kept back": KEPT_BACK, "all": RECORDS}
TABLES = Path(__file__).parents[1] / "docs" / "results" / "tables"


def kept(path, make):
    """A table, made once."""
    if not path.exists():
        write_csv(make(), path)
    return pd.read_csv(path)


def fit_of(record, block, out, seed=1):
    """The default fit of a block, made once."""
    path = out / f"{record.name}-{block.start}-{seed}.nc"
    if not path.exists():
        br.StormModel().fit(record.storms(block), seed=seed).save(path)
    return br.load(path)


def mean_depths(record, fit):
    """The depths over each catchment's area."""
    options = {"durations": record.durations, "return_periods": [*PERIODS, RARE]}
    idf = br.design_rainfall(fit, record.areas, simulations=SIMULATIONS, seed=1, **options).idf()
    return idf[[*KEYS, "return_period_years", *SCORED]].rename(columns=SCORED)


def point_depths(record, storms):
    """What `design_rainfall` gives at each catchment's gauges, under any fit of these storms."""
    climate, periods, tables = Climate.of(storms), [*PERIODS, RARE], []
    frequency, minutes = climate.frequency, np.array(record.durations)
    for name, shape in record.areas.project(storms.attrs["crs"]).items():
        shifts, variances = climate.contrasts.over(gauge_shares(shape, storms), gauged=True)
        curves = frequency.logs + shifts[:, None], np.sqrt(frequency.errors**2 + variances[:, None])
        logs, errors = (
            at_rarities(frequency.across(minutes, x), np.log(periods)).ravel() for x in curves
        )
        keys = [[name], ["point"], minutes, periods]
        index = pd.MultiIndex.from_product(keys, names=[*KEYS, "return_period_years"])
        depths = np.exp(logs[:, None] + BAND * np.outer(errors, [0, -1, 1]))
        tables.append(pd.DataFrame(depths, index, list(SCORED.values())))
    return pd.concat(tables).reset_index()


def scored(record, block, depths, given=None):
    """The truth and the rivals beside the depths, and how often the rare ones are exceeded."""
    rare = depths[depths["return_period_years"] == RARE].set_index(KEYS)["model"]
    return record.truth(block, given).merge(depths).merge(record.exceeded(given or block, rare))


def alone(record, block):
    return scored(record, block, point_depths(record, record.storms(block)))


def over_areas(record, block, out):
    return scored(record, block, mean_depths(record, fit_of(record, block, out)))


def years_of(record, block, out):
    return compare_years(fit_of(record, block, out), record.rain(block))


def with_daily(record, block):
    """A second rival is Pareto's depth, times the daily record's depth over the block's own."""
    given = record.with_daily(block)
    storms = br.attach_daily(record.storms(block), record.daily(given))
    table = scored(record, block, point_depths(record, storms), given)
    days = (record.daily(years)["rain"].to_series().dropna().to_numpy() for years in (given, block))
    long, own = (pareto(x, np.full(len(x), 365.2425 / len(x)), PERIODS, FIXED_SHAPE) for x in days)
    ratios = table["return_period_years"].map(dict(zip(PERIODS, long / own, strict=True)))
    return table.assign(scaled=table["pareto_fixed"] * ratios)


def scores(table):
    """The errors, bias, coverage and rare exceedances over one record's rows."""
    names = [name for name in ("model", "low", "high", "pareto_fixed", "scaled") if name in table]
    logs = np.log(table[names].div(table["truth"], axis=0))
    # Each side of the band is widened, in quadrature, by the truth's own noise.
    side = np.hypot(logs["high"] - logs["model"], BAND * table["noise"])
    own = (logs["model"] - logs["pareto_fixed"])[table["return_period_years"] == 2]
    errors = logs.abs().mean(skipna=False).drop(["low", "high"])
    return pd.Series(
        {
            **errors.rename({"model": "error", "pareto_fixed": "pareto"}),
            "bias": logs["model"].mean(skipna=False),
            "bands hold": np.mean(logs["model"].abs() <= side),
            "exceeded": table["times"].sum() / (table["years"].sum() / RARE),
            "lowest block": np.exp(own.groupby(table["block"]).mean().min()),
        }
    )


def by_record(table):
    """Each record's scores, and then those of the groups of records."""
    rows = table.groupby("record", sort=False).apply(scores)
    how = dict.fromkeys(rows, "mean") | {"lowest block": "min"}
    groups = {name: rows[rows.index.isin(members)].agg(how) for name, members in GROUPS.items()}
    rows = pd.concat([rows, pd.DataFrame(groups).T.dropna(how="all")]).rename_axis("record")
    rows.insert(2, "ratio", rows["error"] / rows["pareto"])
    return rows


def by_quantity(table):
    """One record's simulated years. `z` counts the record's sampling errors."""
    rows = table.set_index("quantity")
    yearly, lag = rows.loc["yearly_mm"], rows.loc["autocorrelation"]
    return pd.Series(
        {
            "yearly mm": yearly["record"],
            "simulated mm": yearly["simulated"],
            "z of mm": yearly["z"],
            "months within 2": (rows.loc["monthly_mm", "z"].abs() <= 2).sum(),
            "autocorrelation": lag["record"],
            "simulated": lag["simulated"],
            "z": lag["z"],
        }
    )


def write_table(table, name):
    """As Markdown, for a page of the manual to include."""
    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1)]
    for label, *values in table.itertuples():
        cells = (f"{x:.0f}" if abs(x) >= 8 else f"{x:.3f}" for x in values)
        rows.append([str(label).replace("_", " "), *cells])
    TABLES.mkdir(exist_ok=True)
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (TABLES / f"{name}.txt").write_text(text, encoding="utf-8")


def show(table, name):
    print(table.round(3).to_string(), end="\n\n", flush=True)
    write_table(table, name)


def main(data, out, names):
    out.mkdir(parents=True, exist_ok=True)
    records = {name: LongRecord(data, out / "records", name) for name in RECORDS}

    def on_blocks(study, some, suffix):
        return pd.concat(
            kept(
                out / f"{name}-{block.start}{suffix}.csv", partial(study, records[name], block)
            ).assign(record=name, block=block.start)
            for name in some
            for block in records[name].blocks
        ).reset_index(drop=True)

    show(by_record(on_blocks(alone, RECORDS, "")), "long-records")
    helped = by_record(on_blocks(with_daily, SINGLE_GAUGES, "-daily"))
    show(helped.drop(columns="lowest block"), "daily-records")
    if networks := [name for name in names if name in BOXES]:
        table = on_blocks(partial(over_areas, out=out), networks, "-mean")
        means, points = (by_record(table[table["statistic"] == s]) for s in ("average", "point"))
        means["bias of the factor"] = means["bias"] - points["bias"]
        show(means.drop(index="all", columns="lowest block"), "areal-means")
    years = {}
    for name in names:
        given = records[name], records[name].blocks[0], out
        years[name] = by_quantity(kept(out / f"{name}-years.csv", partial(years_of, *given)))
        show(pd.DataFrame(years).T.rename_axis("record"), "simulated-years")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]), sys.argv[3:] or RECORDS)
