"""A store that is made long by repeating its records, far quicker than a simulation could."""

from daemon.records import RECORD_TYPES


def repeat(store, kind, every_s, count, where="1"):
    """The rows that match are replaced by `count` sets of them. The last has their time, and the highest ids."""
    fields = [f'"{name}"' for name in RECORD_TYPES[kind].model_fields if name != "time_s"]
    names, execute = ", ".join(["station", *fields]), store.connection.execute
    with store.connection:
        execute(f"CREATE TEMP TABLE pattern AS SELECT * FROM {kind} WHERE {where}")
        execute(f"DELETE FROM {kind} WHERE {where}")
        execute(
            f"WITH RECURSIVE back(n) AS (SELECT {count - 1} UNION ALL SELECT n - 1 FROM back WHERE n > 0) "
            f"INSERT INTO {kind} (time_s, {names}) SELECT time_s - n * {every_s}, {names} FROM back CROSS JOIN pattern"
        )
        execute("DROP TABLE pattern")
