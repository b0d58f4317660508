"""What users do today: export the table, run Fairlearn's CorrelationRemover in pandas, and load the result back."""

import io
import sys

import pandas as pd
import psycopg
from fairlearn.preprocessing import CorrelationRemover


def main(dsn: str, table: str, label: str, *sensitive: str) -> None:
    with psycopg.connect(dsn) as connection, connection.cursor() as cursor:
        exported = io.BytesIO()
        with cursor.copy(f"COPY {table} TO STDOUT (FORMAT csv, HEADER)".encode()) as copy:
            for block in copy:
                exported.write(block)
        exported.seek(0)
        frame = pd.read_csv(exported)
        kept = ["id", label, *sensitive]
        # Text becomes one number for each column. One-hot codes would suit it better, and be several times slower.
        features = frame.drop(columns=kept).apply(
            lambda column: pd.factorize(column)[0] if column.dtype.kind not in "if" else column
        )
        groups = pd.get_dummies(frame[list(sensitive)].astype(str), drop_first=True, dtype=float)
        cleaned = CorrelationRemover(sensitive_feature_ids=list(groups)).fit_transform(features.join(groups))
        result = frame[kept].join(pd.DataFrame(cleaned, columns=features.columns))
        columns = [f"{name} {'bigint' if name == 'id' else 'text' if name in kept else 'float8'}" for name in result]
        cursor.execute(f"CREATE TABLE exported ({', '.join(columns)})".encode())
        with cursor.copy("COPY exported FROM STDIN (FORMAT csv)") as copy:
            for start in range(0, len(result), 100_000):
                copy.write(result[start : start + 100_000].to_csv(header=False, index=False, float_format="%.6g"))
        cursor.execute("ALTER TABLE exported ADD PRIMARY KEY (id)")


if __name__ == "__main__":
    main(*sys.argv[1:])
