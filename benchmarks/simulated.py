"""Simulated fleets for the studies. Run as a script, it writes the small sets in data/."""

from pathlib import Path

import numpy as np
import pandas as pd


def gains(
    process: str, drift: float, sigma: float, clock: np.ndarray, wait: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Drawn by NumPy, so that a fault in the package's own samplers cannot hide one in its likelihoods."""
    if process == "wiener":
        return generator.normal(drift * clock, sigma * np.sqrt(wait))
    if process == "gamma":
        return generator.gamma((drift / sigma) ** 2 * clock, sigma**2 / drift)
    return generator.wald(drift * clock, drift**3 / sigma**2 * clock**2)


def readings(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """From values as (unit, time)."""
    units = np.repeat(np.arange(len(values)), len(times))
    return pd.DataFrame({"unit": units, "time": np.tile(times, len(values)), "value": values.ravel()})


def maintained(
    seed: int, units: int, readings: int, factor_sd: float, repaired: float = 0.3, factor: float = 0.8
) -> pd.DataFrame:
    """Wiener wear with mean t² and sigma 1. After each reading, a repair may slow it by a lognormal factor."""
    generator, shape = np.random.default_rng(seed), (units, readings)
    times, repairs = np.arange(1, readings + 1), generator.random(shape) < repaired
    variance = np.log1p((factor_sd / factor) ** 2)
    factors = np.where(repairs, factor * generator.lognormal(-variance / 2, variance**0.5, shape), 1.0)
    speeds = np.cumprod(factors, axis=1) / factors
    values = np.cumsum(speeds * (2 * times - 1) + generator.normal(size=shape), axis=1)
    columns = {"unit": np.repeat([f"sim-{k + 1}" for k in range(units)], readings), "time": np.tile(times, units)}
    rest = {"value": values.round(3), "event": np.where(repairs, "repair", ""), "speed": speeds}
    return pd.DataFrame(columns | {name: column.ravel() for name, column in rest.items()})


def repeated_failures(seed: int, units: int, until: float) -> pd.DataFrame:
    """Wiener wear with drift 1 and sigma 0.9 fails at 10. Each repair sets it to 4, and speeds it up by 1.25."""
    generator, rows = np.random.default_rng(seed), []
    for unit in range(units):
        time, distance, speed = 0.0, 10.0, 1.0
        while (time := time + generator.wald(distance / speed, distance**2 / 0.81)) < until:
            rows.append((f"sim-{unit + 1}", round(time, 2), "failure"))
            distance, speed = 6.0, speed * 1.25
        rows.append((f"sim-{unit + 1}", until, "running"))
    return pd.DataFrame(rows, columns=["unit", "time", "event"])


def pumps(seed: int, units: int) -> pd.DataFrame:
    """Walls thin from 12 mm by gamma wear, at about 1.1 mm a year, and fail at 8. Units' speeds differ by 25%.

    They are read about every six months, and replaced at a reading under 8.6 mm.
    """
    generator, rows, today = np.random.default_rng(seed), [], pd.Timestamp("2025-06-30")
    for unit in range(1, units + 1):
        date = installed = today - pd.Timedelta(days=int(generator.integers(400, 2400)))
        wall, speed = 12.0, generator.lognormal(-0.03, 0.246)
        while (date := date + pd.Timedelta(days=(gap := int(generator.integers(150, 215))))) <= today:
            wall -= generator.gamma(0.0225 * speed * gap, 0.4 / 3)
            rows.append((f"SIM-{unit:03}", installed.date(), date.date(), round(wall, 3), "replaced" * (wall < 8.6)))
            if wall < 8.6:
                wall, speed = 12.0, generator.lognormal(-0.03, 0.246)
    return pd.DataFrame(rows, columns=["Pump", "Installed", "Date", "Wall thickness (mm)", "Event"])


def bearings(seed: int) -> pd.DataFrame:
    """Lives are Weibull, with shape 2.6 and scale 14 years. Batches went in each half-year for 16 years.

    The records began 6 years ago, so the bearings that failed before then are missing.
    """
    generator, rows = np.random.default_rng(seed), []
    for age in np.arange(0.5, 16.5, 0.5):
        entry, lives = max(age - 6, 0), 14 * generator.weibull(2.6, generator.integers(8, 25))
        lives = lives[lives > entry]
        rows += [
            (entry, np.ceil(20 * life) / 20, "failed") if life < age else (entry, age, "running") for life in lives
        ]
    table = pd.DataFrame(rows, columns=["Entry age", "Age (years)", "Status"])
    return table.groupby(list(table)).size().reset_index(name="Quantity")


def drives(seed: int, units: int) -> pd.DataFrame:
    """Motor drives fail by the first of three Weibull modes. They went into service over the last 60,000 hours."""
    generator = np.random.default_rng(seed)
    modes = {"Capacitor": (4.0, 42_000), "Fan": (2.2, 70_000), "Surge": (0.9, 260_000)}
    lives = np.array([scale * generator.weibull(shape, units) for shape, scale in modes.values()])
    first, watched = lives.min(axis=0), generator.uniform(2000, 60_000, units)
    cause = np.where(first < watched, np.array(list(modes))[lives.argmin(axis=0)], "Running")
    names = [f"SIM-{unit + 1:03}" for unit in range(units)]
    return pd.DataFrame({"Serial": names, "Hours": np.ceil(np.minimum(first, watched)), "Failure mode": cause})


def repair_log(
    seed: int, units: int, longest: float, shape: float = 2.2, scale: float = 9000, kept: float = 0.6, cv: float = 0.0
) -> pd.DataFrame:
    """A Weibull life, where each repair keeps a share of the age gained since the last. Speeds differ by `cv`."""
    generator, rows = np.random.default_rng(seed), []
    for unit in range(units):
        name, watched, age = f"SIM-{unit + 1:02}", generator.uniform(0.3, 1) * longest, 0.0
        own = scale / generator.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)))
        while (
            age := age + own * ((kept * age / own) ** shape + generator.exponential()) ** (1 / shape) - kept * age
        ) < watched:
            rows.append((name, np.ceil(age), "repair"))
        rows.append((name, np.ceil(watched), "end"))
    return pd.DataFrame(rows, columns=["Machine", "Hours", "Event"])


def survey(seed: int, circuits: int, locations: int = 6) -> pd.DataFrame:
    """Pipe walls thin by gamma wear, at about 0.12 mm a year. Circuits' speeds differ by 50%, and locations' by 25%.

    A new wall is within about 0.2 mm of its nominal. The gauge has an sd of 0.1 mm, and one reading in 80 is a gross
    error: a slipped decimal point, or an echo from a flaw inside the wall. Locations that have failed are left out.
    """
    generator, rows, today = np.random.default_rng(seed), [], pd.Timestamp("2025-06-30")
    for circuit in range(1, circuits + 1):
        nominal, minimum = [(6.0, 2.5), (7.1, 3.0), (8.2, 3.6), (9.3, 4.2), (11.0, 5.5)][generator.integers(5)]
        ages = np.cumsum([generator.integers(1500, 3600), *generator.integers(900, 1500, generator.integers(2, 5))])
        installed = today - pd.Timedelta(days=int(ages[-1] + generator.integers(0, 500)))
        rate = 0.12 / 365.25 * generator.lognormal(-0.112, 0.472)
        for location in range(1, locations + 1):
            shapes = rate * generator.lognormal(-0.03, 0.246) * np.diff(ages, prepend=0) / 0.03
            walls = generator.normal(nominal, 0.2) - generator.gamma(shapes, 0.03).cumsum()
            errors = np.where(generator.random(len(ages)) < 1 / 80, generator.choice([0.1, 0.5], len(ages)), 1)
            for age, wall in zip(ages, errors * generator.normal(walls, 0.1), strict=True):
                dates = installed.date(), (installed + pd.Timedelta(days=int(age))).date()
                names = f"SIM-{circuit:02}", f"SIM-{circuit:02}-{location}"
                rows += [(*names, *dates, round(wall, 2), nominal, minimum)] * bool(walls[-1] > minimum)
    return pd.DataFrame(rows, columns=["Circuit", "CML", "Installed", "Date", "Thickness (mm)", "Nominal", "Minimum"])


def compressors(seed: int, failed: int, running: int, life: float = 80.0) -> pd.DataFrame:
    """Weekly logs at three loads. Either the bearings or the seals wear out, which move the pressure opposite ways.

    Lives are lognormal, with a log sd of 0.25. The column "left" is each row's true remaining life.
    """
    generator, tables = np.random.default_rng(seed), []
    signals = {  # When new, with each 10% of load, at a failure of the bearings and of the seals, and the noise.
        "vibration": (2.0, 0.15, 2.4, 0.9, 0.3),
        "oil temperature": (55.0, 2.0, 9.0, 6.0, 1.5),
        "pressure": (7.0, 0.3, 0.4, -0.8, 0.12),
        "current": (40.0, 6.0, 3.0, 4.0, 1.0),
        "flow": (12.0, 1.8, -0.3, -1.5, 0.3),
        "humidity": (45.0, 0.0, 0.0, 0.0, 6.0),
        "voltage": (400.0, 0.0, 0.0, 0.0, 0.0),
    }
    new, by_load, *rises, noise = np.array(list(signals.values())).T
    for unit in range(failed + running):
        end = round(life * generator.lognormal(0, 0.25))
        week = np.arange(1, 1 + (end if unit < failed else int(end * generator.uniform(0.2, 0.95))))
        curvature, load = generator.normal(3.5, 0.4), generator.choice([60, 80, 100], len(week))
        start, finish = generator.normal(0, 0.05), generator.normal(1, 0.04)
        wear = start + (finish - start) * np.expm1(curvature * week / end) / np.expm1(curvature)
        rise = rises[generator.integers(2)] * generator.normal(1, 0.06, len(new))
        cells = generator.normal(new + np.outer((load - 80) / 10, by_load) + np.outer(wear, rise), noise)
        table = {"unit": f"SIM-{unit + 1:02}", "week": week, "load": load, **dict(zip(signals, cells.T, strict=True))}
        event = np.where(week == week[-1], "failure" if unit < failed else "running", "")
        tables.append(pd.DataFrame(table | {"event": event, "left": end - week}).round(2))
    return pd.concat(tables, ignore_index=True)


def resistors(seed: int, specimens: int) -> pd.DataFrame:
    """An oven test at three temperatures, each with this many specimens, which are read every 250 hours.

    At 55 °C the gamma wear has drift 0.00005% an hour and sigma 0.001. The activation energy is 0.6 eV, and the
    specimens' speeds differ by 15%.
    """
    generator, hours = np.random.default_rng(seed), np.arange(250, 2001, 250)
    celsius = np.repeat([85, 105, 125], specimens)
    speeds = np.exp(0.6 * 11604.518 * (1 / 328.15 - 1 / (celsius + 273.15)))
    speeds *= generator.lognormal(-0.011, 0.149, len(celsius))
    waits = np.diff(hours, prepend=0)
    values = gains("gamma", 5e-5, 1e-3, np.outer(speeds, waits), waits, generator).cumsum(axis=1)
    rows = [
        (f"SIM-{specimen + 1:02}", celsius[specimen], hour, round(value, 4))
        for specimen, path in enumerate(values)
        for hour, value in zip(hours, path, strict=True)
    ]
    return pd.DataFrame(rows, columns=["Specimen", "Temperature", "Hours", "Resistance change (%)"])


def culverts(seed: int, units: int) -> pd.DataFrame:
    """Grades, given every three years since 2013. A failed culvert is replaced at its next inspection.

    Gamma wear has drift 0.022 a year and sigma 0.06, and the grades begin at 0, 0.25, 0.65 and 1.
    """
    generator, rows = np.random.default_rng(seed), []
    for unit in range(units):
        built, length = int(generator.integers(1978, 2011)), int(generator.integers(8, 40))
        loss = 3000 * length + generator.choice([0, 60_000, 900_000], p=[0.55, 0.3, 0.15])
        wear, then = 0.0, built
        for year in range(2013 + unit % 3, 2026, 3):
            wait = np.array(year - then)
            wear, then = wear + gains("gamma", 0.022, 0.06, wait, wait, generator), year
            grade = ["Good", "Fair", "Poor", "Failed"][np.searchsorted([0.25, 0.65, 1], wear)]
            rows.append((f"SIM-{unit + 1:03}", year, grade, "replace" * int(wear > 1), built, length, loss))
            wear *= wear <= 1
    return pd.DataFrame(rows, columns=["Unit", "Year", "Condition", "Event", "Installed", "Length", "Loss"])


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "data"
    maintained(1, 8, 12, 0.12).drop(columns="speed").to_csv(folder / "simulated-maintained.csv", index=False)
    repeated_failures(1, 10, 22.0).to_csv(folder / "simulated-failures.csv", index=False)
    bearings(1).to_csv(folder / "simulated-bearings.csv", index=False)
    drives(4, 240).to_csv(folder / "simulated-drives.csv", index=False, float_format="%.0f")
    repair_log(1, 30, 45_000).to_csv(folder / "simulated-compressors.csv", index=False, float_format="%.0f")
    survey(1, 15).to_csv(folder / "simulated-survey.csv", index=False)
    compressors(1, 30, 12).drop(columns="left").to_csv(folder / "simulated-sensors.csv", index=False)
    resistors(1, 8).to_csv(folder / "simulated-accelerated.csv", index=False)
    culverts(1, 200).to_csv(folder / "simulated-culverts.csv", index=False)
    pumps(1, 120).to_csv(folder / "simulated-pumps.csv", index=False)
