"""Writes to and queries the server on the loopback port given, with PyPI's influxdb client."""

import sys

from influxdb import InfluxDBClient  # type: ignore[import-untyped]
from influxdb.exceptions import InfluxDBClientError  # type: ignore[import-untyped]


def main(port: int, token: str) -> None:
    client = InfluxDBClient("127.0.0.1", port, "any", token, "py", gzip=True)
    print(client.ping().split("+")[0])
    client.create_database("py")
    print(client.get_list_database())
    print([policy["name"] for policy in client.get_list_retention_policies()])
    points = [
        {"measurement": name, "tags": {"host": host}, "fields": {"v": 1}}
        for name, host in [("cpu", "a b"), ("cpu", "é"), ("mem", "c")]
    ]
    client.write_points(points, time_precision="s")
    print(client.get_list_measurements())
    print(client.get_list_series(measurement="cpu", tags={"host": "a b"}))
    bound = client.query("SHOW TAG KEYS WHERE host = $h", bind_params={"h": "c"})
    print(list(bound.get_points("mem")))
    chunks = client.query("SHOW SERIES", chunked=True, chunk_size=2)
    print([len(list(chunk.get_points())) for chunk in chunks])
    client.delete_series(measurement="cpu", tags={"host": "é"})
    client.drop_measurement("mem")
    print(client.get_list_series())
    try:
        client.query("SELECT * FROM cpu")
    except InfluxDBClientError as error:
        print(error.code)
    client.drop_database("py")
    print(client.get_list_database())


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
