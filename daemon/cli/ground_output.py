"""The result of `farfield ground` as text."""

from typing import Any

from acquisition.text import printable
from daemon.cli.common import print_table
from propagation.ground.level_difference import Geometry


def print_survey(row: dict[str, Any], geometry: Geometry) -> None:
    print(f"Upper minus lower microphone, in dB, for {geometry} and {row['temperature_c']:g} °C\n")
    columns = {"measured": "measured_db", "fitted": "fitted_db", "error": "error_db"}
    if any(row["sensitivity_db"]):
        columns["sensitivity taken off"] = "sensitivity_db"
    cells = ([None if value_db is None else f"{value_db:z.1f}" for value_db in row[key]] for key in columns.values())
    print_table(["Hz", *columns], zip(row["bands_hz"], *cells, strict=True))
    if None in row["measured_db"]:
        print("The bands with – are left out: they are missing, or too near the background.")
    if len(row["spots"]) > 1:
        print()
        print_table(["spot", "kPa·s/m²", "error, dB rms", "status"], map(_spot_cells, row["spots"]))

    print(f"\nError of the fit: {row['rms_error_db']:.1f} dB rms")
    if row["status"] == "fitted":
        print(f"Flow resistivity: {row['flow_resistivity_kpa_s_m2']:g} kPa·s/m², class {row['class_kpa_s_m2']}")
        print(f"About as good a fit: {_range(row['lowest_kpa_s_m2'], row['highest_kpa_s_m2'])}")
        print(f"\nPut this into the stretch's [[path.ground]]:\n{row['config_line']}")
    print("\nLimits:", *row["limits"], sep="\n- ")


def _spot_cells(spot: dict[str, Any]) -> list[Any]:
    resistivity = spot["flow_resistivity_kpa_s_m2"]
    status = spot["status"].replace("_", " ")
    return [printable(spot["name"]), resistivity and f"{resistivity:g}", spot["rms_error_db"], status]


def _range(lowest: float | None, highest: float | None) -> str:
    if lowest and highest:
        return f"{lowest:g} to {highest:g} kPa·s/m²"
    return f"{lowest:g} kPa·s/m² or more" if lowest else f"{highest:g} kPa·s/m² or less"
