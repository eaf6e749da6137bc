"""Tables in memory, and the few kinds of CQL statement that the tests need.

Like Cassandra, it refuses unknown tables and columns, values of the wrong size, and conditions
that are not a whole partition key and a prefix of the clustering key.
"""

import re
import struct
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

Value = bytes | None
Row = dict[str, Value]

SYNTAX_ERROR, INVALID = 0x2000, 0x2200
WIDTHS = {"int": 4, "bigint": 8, "uuid": 16}


class Refusal(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass
class Table:
    keyspace: str
    name: str
    types: dict[str, str]
    partition_key: list[str]
    clustering_key: list[str]
    rows: dict[tuple[bytes, ...], Row] = field(default_factory=dict)

    def columns(self, listed: str) -> list[str]:
        names = list(self.types) if listed == "*" else split(listed)
        for name in names:
            if name not in self.types:
                raise Refusal(INVALID, f"Undefined column name {name}")
        return names

    def check(self, row: Row) -> None:
        for name, value in row.items():
            if value is None:
                if name in self.partition_key + self.clustering_key:
                    raise Refusal(INVALID, f"Invalid null value for column {name}")
            elif len(value) != WIDTHS.get(self.types[name], len(value)):
                raise Refusal(INVALID, f"Expected another length for column {name}")

    def key_prefix(self, row: Row) -> tuple[bytes, ...]:
        names = (self.partition_key + self.clustering_key)[: len(row)]
        if set(names) != set(row) or 0 < len(row) < len(self.partition_key):
            raise Refusal(INVALID, "Cannot execute this query without ALLOW FILTERING")
        self.check(row)
        return tuple(row[name] or b"" for name in names)

    def matching(self, condition: Row) -> list[tuple[bytes, ...]]:
        prefix = self.key_prefix(condition)
        if len(prefix) == len(self.partition_key + self.clustering_key):
            return [prefix] if prefix in self.rows else []
        return sorted(key for key in self.rows if key[: len(prefix)] == prefix)

    def insert(self, row: Row) -> None:
        self.check(row)
        key = {name: row.get(name) for name in self.partition_key + self.clustering_key}
        stored = self.rows.setdefault(self.key_prefix(key), {})
        for name, value in row.items():
            is_empty_set = self.types[name] == "set<text>" and value == bytes(4)
            stored[name] = None if is_empty_set else value

    def delete(self, condition: Row) -> None:
        for key in self.matching(condition):
            del self.rows[key]


@dataclass
class Statement:
    """`run` takes the bound values by column, and gives the keys of the rows to return."""

    table: Table
    bound: list[str]
    returned: list[str]
    run: Callable[[Row], list[tuple[bytes, ...]] | None]


def split(listed: str) -> list[str]:
    return [item.strip() for item in listed.split(",") if item.strip()]


def bound_in(condition: str | None) -> list[str]:
    if condition in (None, "key='local'"):
        return []
    names = []
    for part in (condition or "").split(" and "):
        if not (found := re.fullmatch(r"(\w+) ?= ?\?", part)):
            raise Refusal(SYNTAX_ERROR, f"Unsupported condition {part}")
        names.append(found[1])
    return names


class Database:
    def __init__(self) -> None:
        self.keyspaces = {"system"}
        self.tables: dict[tuple[str, str], Table] = {}
        node = (
            "data_center text, rack text, host_id uuid, rpc_address inet, tokens set<text>,"
            "schema_version uuid, release_version text"
        )
        self.create(f"create table system.peers (peer inet, {node}, primary key (peer))")
        self.create(
            "create table system.local (key text, cluster_name text, partitioner text,"
            f"cql_version text, {node}, primary key (key))"
        )
        self.tables["system", "local"].insert(
            {
                "key": b"local",
                "cluster_name": b"test",
                "partitioner": b"org.apache.cassandra.dht.Murmur3Partitioner",
                "cql_version": b"3.4.4",
                "data_center": b"datacenter1",
                "rack": b"rack1",
                "host_id": uuid.uuid4().bytes,
                "rpc_address": bytes([127, 0, 0, 1]),
                "tokens": struct.pack(">ii", 1, 1) + b"0",
                "schema_version": uuid.uuid4().bytes,
                "release_version": b"3.11.0",
            }
        )

    def create(self, text: str) -> list[str]:
        """Returns the names of the keyspace and table that were made, if any."""
        if found := re.fullmatch(r"create keyspace if not exists (\w+) with replication .*", text):
            is_new = found[1] not in self.keyspaces
            self.keyspaces.add(found[1])
            return [found[1]] if is_new else []
        found = re.fullmatch(
            r"create table (?:if not exists )?(\w+)\.(\w+) \((.*),"
            r" ?primary key \((\(.*?\)|\w+)(.*?)\) ?\)(?: with .*)?",
            text,
        )
        if not found:
            raise Refusal(SYNTAX_ERROR, f"Unsupported statement {text}")
        keyspace, name, columns, partition_key, clustering_key = found.groups()
        if keyspace not in self.keyspaces:
            raise Refusal(INVALID, f"Keyspace {keyspace} does not exist")
        if (keyspace, name) in self.tables:
            return []
        types = {column.split()[0]: column.split()[1] for column in split(columns)}
        self.tables[keyspace, name] = Table(
            keyspace, name, types, split(partition_key.strip("()")), split(clustering_key)
        )
        return [keyspace, name]

    def table(self, full_name: str) -> Table:
        keyspace, _, name = full_name.partition(".")
        if (keyspace, name) not in self.tables:
            raise Refusal(INVALID, f"unconfigured table {name}")
        return self.tables[keyspace, name]

    def prepare(self, text: str) -> Statement:
        if found := re.fullmatch(r"insert into (\S+) \((.*?)\) values \(([?, ]*)\)", text):
            table = self.table(found[1])
            columns = table.columns(found[2])
            if len(columns) != found[3].count("?"):
                raise Refusal(INVALID, "Unmatched column names/values")
            return Statement(table, columns, [], table.insert)
        if found := re.fullmatch(r"delete from (\S+) where (.*)", text):
            table = self.table(found[1])
            return Statement(table, table.columns(",".join(bound_in(found[2]))), [], table.delete)
        if found := re.fullmatch(r"select (.*?) from (\S+)(?: where (.*))?", text):
            table = self.table(found[2])
            bound = table.columns(",".join(bound_in(found[3])))
            return Statement(table, bound, table.columns(found[1]), table.matching)
        raise Refusal(SYNTAX_ERROR, f"Unsupported statement {text}")
