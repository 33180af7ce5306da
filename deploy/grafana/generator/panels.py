"""The parts that the dashboards are made of, in one style."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, heatmap, stat, table, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode

from deploy.grafana.generator.queries import DATA_SOURCE, Query, in_view

P = TypeVar("P", timeseries.Panel, table.Panel, stat.Panel, heatmap.Panel)

Columns = dict[str, dict[str, object]]  # in their order, each with its settings

MINUTE_MS = 60_000
DECIBELS = {"unit": "dB", "decimals": 1}
PER_CENT = {"unit": "percent", "decimals": 0}


def board(name: str, title: str, variables: Sequence[dashboard.QueryVariable], span: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("farfield").type(model.DashboardLinkType.DASHBOARDS).tags(["farfield"])
    return (
        dashboard.Dashboard(title)
        .uid(f"farfield-{name}")
        .tags(["farfield"])
        .timezone("utc")
        .time(f"now-{span}", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True))
        .variables(list(variables))
    )


def choice(tag: str, label: str, kind: str, where: str = "") -> dashboard.QueryVariable:
    """A drop-down of a tag's values. It needs a time filter, or InfluxDB 3 would search only the last day."""
    variable = dashboard.QueryVariable(tag)
    # The SDK gives every variable the settings of an interval variable, which Grafana's schema does not know.
    defaults = variable.build()
    defaults.auto = defaults.auto_count = defaults.auto_min = None
    return (
        variable.label(label)
        .datasource(DATA_SOURCE)
        .query(f'SHOW TAG VALUES FROM {kind} WITH KEY = "{tag}" {in_view(where)}')
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def station_choice() -> dashboard.QueryVariable:
    return choice("station", "Station", "health")


def settings(values: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(name, value) for name, value in values.items()]


def colour(name: str) -> dict[str, object]:
    return {"color": {"mode": "fixed", "fixedColor": name}}


def words(texts: Mapping[str, tuple[str, str]]) -> dict[str, object]:
    """A column's values as coloured text."""
    options = {value: {"text": text, "color": shade} for value, (text, shade) in texts.items()}
    return {"mappings": [{"type": "value", "options": options}], "custom.cellOptions": {"type": "color-text"}}


def limit(value: float, below: str, above: str) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, below), model.Threshold(value, above)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def filled(panel: P, title: str, about: str, queries: Sequence[Query]) -> P:
    panel.title(title).description(about).datasource(DATA_SOURCE).span(12).height(8)
    return panel.targets([replace(query, ref_id=ascii_uppercase[index]) for index, query in enumerate(queries)])


def lines(title: str, unit: str, about: str, *queries: Query) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    return (
        filled(timeseries.Panel(), title, about, queries)
        .unit(unit)
        .interval("1m")
        .max_data_points(500)
        .line_width(1)
        .point_size(4)
        .legend(legend.placement(style.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.NONE))
    )


def dots(title: str, unit: str, about: str, *queries: Query) -> timeseries.Panel:
    panel = lines(title, unit, about, *queries)
    return panel.draw_style(style.GraphDrawStyle.POINTS).show_points(style.VisibilityMode.ALWAYS).point_size(5)


def counts(title: str, about: str, query: Query) -> timeseries.Panel:
    return (
        lines(title, "none", about, query)
        .interval("1h")
        .max_data_points(100)
        .decimals(0)
        .min(0)
        .draw_style(style.GraphDrawStyle.BARS)
        .bar_alignment(style.BarAlignment.AFTER)
        .fill_opacity(80)
        .show_points(style.VisibilityMode.NEVER)
        .stacking(common.StackingConfig().mode(style.StackingMode.NORMAL).group("A"))
    )


def tile(title: str, unit: str, about: str, query: Query, field: str = "") -> stat.Panel:
    return (
        filled(stat.Panel(), title, about, [query])
        .span(4)
        .height(4)
        .unit(unit)
        .graph_mode(style.BigValueGraphMode.NONE)
        .thresholds(limit(0, "text", "text"))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]).fields(field))
    )


def rows(title: str, about: str, query: Query, columns: Columns) -> table.Panel:
    order = {"excludeByName": {"id": True}, "indexByName": {name: index for index, name in enumerate(columns)}}
    panel = filled(table.Panel(), title, about, [query]).no_value("–").thresholds(limit(0, "text", "text"))
    panel.with_transformation(model.DataTransformerConfig("organize", options=order))
    for name, values in columns.items():
        if values:
            panel.override_by_name(name, settings(values))
    return panel


def sorted_by(panel: table.Panel, column: str, *, descending: bool = False) -> table.Panel:
    options = {"sort": [{"field": column, "desc": descending}]}
    return panel.with_transformation(model.DataTransformerConfig("sortBy", options=options))


def by_frequency(panel: table.Panel) -> table.Panel:
    """Sort by frequency as a number. A tag is text, and as text 1000 sorts before 200."""
    options = {"conversions": [{"targetField": "frequency_hz", "destinationType": "number"}]}
    panel.with_transformation(model.DataTransformerConfig("convertFieldType", options=options))
    return sorted_by(panel, "frequency_hz")


def band_map(title: str, about: str, queries: Sequence[Query]) -> heatmap.Panel:
    colours = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Viridis").steps(64)
    return (
        filled(heatmap.Panel(), title, about, queries)
        .unit("dB")
        .interval("1m")
        .max_data_points(300)
        .calculate(False)
        .color(colours.fill("dark-orange").exponent(1).reverse(False))
        .cell_gap(0)
        .cell_values(heatmap.CellValues().unit("dB").decimals(1))
        .rows_frame(heatmap.RowsHeatmapOptions().value("Leq").layout(style.HeatmapCellLayout.UNKNOWN))
        .y_axis(heatmap.YAxisConfig().axis_placement(style.AxisPlacement.LEFT))
        # By default Grafana hides cells of 0 and less, and a quiet band can be below 0 dB.
        .filter_values(heatmap.FilterValueRange().le(-200))
        .mode(style.TooltipDisplayMode.SINGLE)
        .show_legend()
    )
