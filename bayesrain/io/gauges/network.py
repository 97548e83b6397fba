"""Joining the rain to the tables of gauges: one name and one site for each gauge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrain.errors import InputError, require_known
from bayesrain.io.coordinates import WGS84
from bayesrain.io.gauges import positions, stations
from bayesrain.io.gauges.positions import Site
from bayesrain.io.gauges.series import Account, Contents, Series, grouped
from bayesrain.io.read_options import ReadOptions
from bayesrain.io.tables import Table, listing


def place_gauges(
    contents: Contents, options: ReadOptions, required: bool, account: Account
) -> tuple[list[Series], dict[str, Site]]:
    """Name each series as the tables name its gauge, and find the sites of those that they list."""
    tables = [contents.gauge_list] if contents.gauge_list else contents.stations
    if options.exclude:
        _require_known(options.exclude, contents, tables)
    excluded = {name.casefold() for name in options.exclude}
    series = [each for each in contents.series if each.gauge.casefold() not in excluded]
    wanted = list(dict.fromkeys((each.gauge, each.clues) for each in series))
    names: dict[tuple[str, tuple[str, ...]], str] = {}
    sites: dict[str, Site] = {}
    for table in tables:
        found = _look_up(table, wanted)
        names |= {key: name for key, (name, _) in found.items()}
        kept = {name: rows for name, rows in found.values() if name.casefold() not in excluded}
        if kept:
            _add_sites(sites, table, kept, options, account)

    spelling: dict[str, str] = {}
    named = []
    for each in series:
        name = names.get((each.gauge, each.clues))
        name = name or spelling.setdefault(each.gauge.casefold(), each.gauge)
        if name.casefold() != each.gauge.casefold():
            account.say("Matched to the gauge list by a looser spelling.", f"{each.gauge} = {name}")
        if name.casefold() not in excluded:
            named.append(replace(each, gauge=name))
    if options.exclude:
        account.say("Left out, as asked.", *options.exclude)
    if not named:
        raise InputError("--exclude leaves no gauge.")
    if tables or (required and len({each.gauge for each in named}) > 1):
        named = _require_sites(named, sites, tables, account)
    return named, sites


def _look_up(
    table: Table, wanted: list[tuple[str, tuple[str, ...]]]
) -> dict[tuple[str, tuple[str, ...]], tuple[str, list[int]]]:
    """The listed name and the rows of each gauge, by the column that matches them best."""
    best: dict[tuple[str, tuple[str, ...]], tuple[str, list[int]]] = {}
    least = np.inf
    for register in stations.registers(table).values():
        matches = {key: register.find(*key) for key in wanted}
        cost = sum(
            looseness + 6 * (len(rows) > 1) if rows else 12 for rows, looseness in matches.values()
        )
        if cost < least:
            least = cost
            best = {
                key: (stations.plain_name(register.names[rows[0]]), rows)
                for key, (rows, _) in matches.items()
                if rows
            }
    return best


def _add_sites(
    sites: dict[str, Site],
    table: Table,
    rows_of: dict[str, list[int]],
    options: ReadOptions,
    account: Account,
) -> None:
    owners = [name for name, rows in rows_of.items() for _ in rows]
    listed = table.take(np.concatenate(list(rows_of.values())))
    if stations.coordinate_columns(table) and not stations.coordinate_columns(listed):
        return
    for name, line, site in zip(
        owners, listed.lines, positions.read_sites(listed, options, account), strict=True
    ):
        if np.isfinite(site.x + site.y):
            first = sites.setdefault(name, site)
            # A tenth of a kilometre, or so: positions are often given again to other decimals.
            slack = 0.001 if site.crs == WGS84 else 100 if site.crs else 0.1
            if first.crs == site.crs and np.hypot(first.x - site.x, first.y - site.y) > slack:
                raise InputError(
                    f"{table.source}, line {line}: gauge {name!r} has a second, different "
                    "position. List each gauge once, or leave it out with --exclude."
                )


def _require_sites(
    series: list[Series], sites: dict[str, Site], tables: Sequence[Table], account: Account
) -> list[Series]:
    """Refuse gauges that have rain but no site. Those with neither are left out."""
    groups = [group for group in grouped(series, lambda s: s.gauge) if group[0].gauge not in sites]
    lost = [g[0] for g in groups if any(np.isfinite(each.values).any() for each in g)]
    if not lost and sites:
        if groups:
            account.say("No values and no coordinates: left out.", *(g[0].gauge for g in groups))
        return [each for each in series if each.gauge in sites]
    lost = lost or series
    names = listing([each.gauge for each in lost])
    subject = f"gauge {names} has" if len(lost) == 1 else f"gauges {names} have"
    if not tables:
        raise InputError(
            f"{lost[0].source}: {subject} no coordinates. Give --gauges FILE, a table with the "
            "columns gauge, lon and lat (or x and y)."
        )
    register = next(iter(stations.registers(tables[0]).values()), None)
    known = f", which lists {listing(register.names, 4)}" if register and not sites else ""
    raise InputError(
        f"{lost[0].source}: {subject} no coordinates in {tables[0].source}{known}. "
        "Add them there, or leave the gauge out with --exclude NAME."
    )


def _require_known(names: Sequence[str], contents: Contents, tables: Sequence[Table]) -> None:
    """Refuse an --exclude that names nothing, which is likely a slip."""
    listed = [
        n for table in tables for each in stations.registers(table).values() for n in each.names
    ]
    known = list(dict.fromkeys([*(s.gauge for s in contents.series), *contents.headings, *listed]))
    folded = {name.casefold() for name in known}
    require_known([n for n in names if n.casefold() not in folded], known[:200], "gauge to exclude")
