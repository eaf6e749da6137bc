"""Reads and writes Metrictank's tables as Metrictank does, through DataStax's driver.

Usage: witness.py HOST:PORT KEYSPACE. Each line of stdin is a JSON order, with any of `create`,
`definitions` and `batches`. Each is answered with a line that holds all of the tables' rows.
"""

import json
import sys
import uuid
from typing import Any

from cassandra import InvalidRequest  # type: ignore[import-untyped]
from cassandra.cluster import Cluster  # type: ignore[import-untyped]

COLUMNS = ["id", "orgid", "partition", "name", "interval", "unit", "mtype", "tags", "lastupdate"]
DEFINITION = (
    "id text, orgid int, partition int, name text, interval int, unit text, mtype text,"
    " tags set<text>, lastupdate int"
)
TABLES = {
    "metric_idx": f"{DEFINITION}, PRIMARY KEY (partition, id)",
    "metric_idx_archive": f"{DEFINITION}, archived_at int, PRIMARY KEY (partition, id)",
    "meta_records": "batchid uuid, orgid int, expressions text, metatags text,"
    " PRIMARY KEY ((batchid, orgid), expressions)",
    "meta_record_batches": "orgid int, batchid uuid, createdat bigint, lastupdate bigint,"
    " PRIMARY KEY ((orgid), batchid)",
}


class Witness:
    def __init__(self, address: str, keyspace: str) -> None:
        host, _, port = address.rpartition(":")
        cluster = Cluster([host], int(port), protocol_version=4, schema_metadata_enabled=False)
        self.session, self.keyspace = cluster.connect(), keyspace

    def create(self) -> None:
        self.session.execute(
            f"CREATE KEYSPACE IF NOT EXISTS {self.keyspace} WITH replication ="
            " {'class': 'SimpleStrategy', 'replication_factor': 1}"
        )
        for table, columns in TABLES.items():
            self.session.execute(f"CREATE TABLE IF NOT EXISTS {self.keyspace}.{table} ({columns})")

    def insert(self, table: str, columns: list[str], rows: list[list[Any]]) -> None:
        names, marks = ", ".join(columns), ", ".join("?" * len(columns))
        text = f"INSERT INTO {self.keyspace}.{table} ({names}) VALUES ({marks})"
        statement = self.session.prepare(text)
        for row in rows:
            self.session.execute(statement, row)

    def select(self, table: str, columns: list[str], **key: Any) -> list[dict[str, Any]]:
        text = f"SELECT {', '.join(columns)} FROM {self.keyspace}.{table}"
        if key:
            text += " WHERE " + " AND ".join(f"{name}=?" for name in key)
        rows = self.session.execute(self.session.prepare(text), list(key.values()))
        return [dict(zip(columns, row)) for row in rows]

    def definitions(self, table: str, columns: list[str]) -> list[dict[str, Any]]:
        return [row | {"tags": list(row["tags"] or [])} for row in self.select(table, columns)]

    def put_batch(self, batch: dict[str, Any]) -> None:
        key = [uuid.UUID(batch["batchid"]), batch["orgid"]]
        records = [[*key, *record] for record in batch["records"].items()]
        self.insert("meta_records", ["batchid", "orgid", "expressions", "metatags"], records)
        columns = ["batchid", "orgid", "createdat", "lastupdate"]
        self.insert("meta_record_batches", columns, [key + 2 * [batch["createdat"]]])

    def batches(self) -> list[dict[str, Any]]:
        batches = self.select("meta_record_batches", ["batchid", "orgid", "createdat"])
        for batch in batches:
            key = {"batchid": batch["batchid"], "orgid": batch["orgid"]}
            rows = self.select("meta_records", ["expressions", "metatags"], **key)
            batch["records"] = {row["expressions"]: row["metatags"] for row in rows}
            batch["batchid"] = str(batch["batchid"])
        return batches

    def obey(self, order: dict[str, Any]) -> dict[str, Any]:
        if order.get("create"):
            self.create()
        if rows := order.get("definitions"):
            self.insert("metric_idx", COLUMNS, [[row[name] for name in COLUMNS] for row in rows])
        for batch in order.get("batches", []):
            self.put_batch(batch)
        try:
            return {
                "definitions": self.definitions("metric_idx", COLUMNS),
                "archive": self.definitions("metric_idx_archive", [*COLUMNS, "archived_at"]),
                "batches": self.batches(),
            }
        except InvalidRequest as error:
            return {"error": str(error)}


if __name__ == "__main__":
    witness = Witness(sys.argv[1], sys.argv[2])
    for line in sys.stdin:
        print(json.dumps(witness.obey(json.loads(line))), flush=True)
