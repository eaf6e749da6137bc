"""A small server of CQL's native protocol, version 4. It prints its loopback address and serves."""

import argparse
import asyncio
import hashlib
import io
import ssl
import struct
from contextlib import suppress

from tables import INVALID, Database, Refusal, Statement, Value

ERROR, STARTUP, READY, AUTHENTICATE, OPTIONS, SUPPORTED = 0x00, 0x01, 0x02, 0x03, 0x05, 0x06
QUERY, RESULT, PREPARE, EXECUTE, REGISTER = 0x07, 0x08, 0x09, 0x0A, 0x0B
AUTH_RESPONSE, AUTH_SUCCESS = 0x0F, 0x10
VOID, ROWS, PREPARED, SCHEMA_CHANGE = 1, 2, 4, 5
PROTOCOL_ERROR, BAD_CREDENTIALS, UNAUTHORIZED = 0x000A, 0x0100, 0x2100
TYPES = {
    "bigint": [0x02],
    "int": [0x09],
    "uuid": [0x0C],
    "text": [0x0D],
    "inet": [0x10],
    "set<text>": [0x22, 0x0D],
}
# A server may return fewer rows than were asked for. This makes every client turn pages.
LARGEST_PAGE = 100


def short(number: int) -> bytes:
    return struct.pack(">H", number)


def integer(number: int) -> bytes:
    return struct.pack(">i", number)


def string(text: str) -> bytes:
    return short(len(text.encode())) + text.encode()


def value(data: Value) -> bytes:
    return integer(-1) if data is None else integer(len(data)) + data


def column_specs(statement: Statement, names: list[str]) -> bytes:
    table = statement.table
    specs = (string(name) + b"".join(map(short, TYPES[table.types[name]])) for name in names)
    return string(table.keyspace) + string(table.name) + b"".join(specs)


class Body(io.BytesIO):
    def number(self, width: int) -> int:
        return int.from_bytes(self.read(width), "big", signed=width == 4)

    def value(self) -> Value:
        length = self.number(4)
        return None if length < 0 else self.read(length)

    def statement(self) -> str:
        return " ".join((self.value() or b"").decode().lower().split())


class Connection:
    def __init__(self, database: Database, prepared: dict[bytes, str], logins: list[str]) -> None:
        self.database, self.prepared, self.logins = database, prepared, logins
        self.user: str | None = None if logins else ""

    def answer(self, opcode: int, body: Body) -> tuple[int, bytes]:
        if opcode == OPTIONS:
            versions = string("CQL_VERSION") + short(1) + string("3.4.4")
            return SUPPORTED, short(2) + versions + string("COMPRESSION") + short(0)
        if opcode == STARTUP and self.user is None:
            return AUTHENTICATE, string("org.apache.cassandra.auth.PasswordAuthenticator")
        if opcode == AUTH_RESPONSE:
            _, user, password = (body.value() or b"").decode().split("\0")
            if f"{user}:{password}" not in self.logins:
                raise Refusal(BAD_CREDENTIALS, "Provided username and/or password are incorrect")
            self.user = user
            return AUTH_SUCCESS, value(None)
        if self.user is None:
            raise Refusal(PROTOCOL_ERROR, "Unexpected message, expecting STARTUP or AUTH_RESPONSE")
        if opcode in (STARTUP, REGISTER):
            return READY, b""
        if opcode == QUERY:
            return RESULT, self.execute(body.statement(), body)
        if opcode == PREPARE:
            return RESULT, self.prepare(body.statement())
        if opcode == EXECUTE:
            return RESULT, self.execute(self.prepared[body.read(body.number(2))], body)
        raise Refusal(PROTOCOL_ERROR, f"Unsupported opcode {opcode}")

    def prepare(self, text: str) -> bytes:
        statement = self.database.prepare(text)
        handle = hashlib.md5(text.encode()).digest()
        self.prepared[handle] = text
        bound, returned = statement.bound, statement.returned
        key = statement.table.partition_key
        places = [bound.index(name) for name in key] if set(key) <= set(bound) else []
        reply = integer(PREPARED) + short(len(handle)) + handle
        reply += integer(1) + integer(len(bound)) + integer(len(places))
        reply += b"".join(map(short, places)) + column_specs(statement, bound)
        if not returned:
            return reply + integer(4) + integer(0)
        return reply + integer(1) + integer(len(returned)) + column_specs(statement, returned)

    def execute(self, text: str, body: Body) -> bytes:
        consistency, flags = body.number(2), body.number(1)
        values = [body.value() for _ in range(body.number(2))] if flags & 0x01 else []
        page = min(body.number(4), LARGEST_PAGE) if flags & 0x04 else None
        after = body.value() if flags & 0x08 else None
        if text.startswith("select") and consistency == 0:
            raise Refusal(INVALID, "ANY ConsistencyLevel is only supported for writes")
        if not text.startswith("select") and self.user == "reader":
            raise Refusal(UNAUTHORIZED, "User reader has no MODIFY permission")
        if text.startswith("create"):
            if not (made := self.database.create(text)):
                return integer(VOID)
            change = ["CREATED", "TABLE" if made[1:] else "KEYSPACE", *made]
            return integer(SCHEMA_CHANGE) + b"".join(map(string, change))

        statement = self.database.prepare(text)
        if len(values) != len(statement.bound):
            raise Refusal(INVALID, "Invalid amount of bind variables")
        keys = statement.run(dict(zip(statement.bound, values)))
        if keys is None:
            return integer(VOID)
        if after is not None:
            last = tuple(map(bytes.fromhex, after.decode().split(",")))
            keys = [key for key in keys if key > last]
        has_more, keys = page is not None and len(keys) > page, keys[:page]
        reply = integer(ROWS) + integer(3 if has_more else 1) + integer(len(statement.returned))
        if has_more:
            reply += value(",".join(part.hex() for part in keys[-1]).encode())
        reply += column_specs(statement, statement.returned) + integer(len(keys))
        rows = (statement.table.rows[key] for key in keys)
        return reply + b"".join(value(row.get(name)) for row in rows for name in statement.returned)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--login", action="append", default=[], help="USER:PASSWORD")
    parser.add_argument("--tls", help="a PEM file with the key and the certificate")
    arguments = parser.parse_args()
    database = Database()
    prepared: dict[bytes, str] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(database, prepared, arguments.login)
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                header = await reader.readexactly(9)
                version, _, stream, opcode, length = struct.unpack(">BBhBI", header)
                if version != 4:
                    break
                try:
                    opcode, reply = connection.answer(
                        opcode, Body(await reader.readexactly(length))
                    )
                except Refusal as refusal:
                    opcode, reply = ERROR, integer(refusal.code) + string(str(refusal))
                writer.write(struct.pack(">BBhBI", 0x84, 0, stream, opcode, len(reply)) + reply)
        writer.close()

    tls = None
    if arguments.tls:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(arguments.tls)
    server = await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls)
    print(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
